"""HepMC 2 and 3 text files: showered events with named weights."""
