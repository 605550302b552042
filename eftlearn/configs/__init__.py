"""Hydra's side of the commands: base configs from the dataclasses, the reading of config files, and their faults."""
