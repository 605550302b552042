# Training points: +-level * scale * size, along each axis and along each pair's diagonal.
change: 0.3    # a coefficient's size is where it changes the weights by this fraction on average
sizes: null    # or by hand, such as {cHW: 0.5}
preset: null   # sizes that apply only if the sample has coefficients of these names
scale: 1.0
levels: [1, 0.25]
points: null   # instead, a list of points, such as [{cHW: 1}, {cHW: -1}]
balance: 1.0   # a point's share of the loss is multiplied by level^-balance
damping: 0.4   # events with noisier weights count for less in the gradient; 0 treats all alike
