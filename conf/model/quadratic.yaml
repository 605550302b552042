# Learns r at every point: the defaults of ModelSettings.
