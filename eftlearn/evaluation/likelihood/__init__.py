"""What an experiment publishes: the results of the likelihood of all channels, and their scans."""
