"""What an experiment publishes: the channels of the likelihood, its results, and advice where it has none."""
