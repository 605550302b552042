"""The channels of an analysis, from their events to their likelihoods: runs with a network, and control regions."""
