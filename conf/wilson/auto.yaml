# Training points chosen from the weights: the defaults of WilsonSettings.
