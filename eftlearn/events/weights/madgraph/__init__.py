"""MadGraph's cards and commands: reading them, and writing a reweight card."""
