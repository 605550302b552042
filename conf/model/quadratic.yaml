# Learns r as a quadratic in the coefficients: the defaults of ModelSettings.
