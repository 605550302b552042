"""From the stable particles of showered events to jets, dressed leptons and isolated photons."""
