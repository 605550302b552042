kind: quadratic
width: auto
depth: auto        # hidden layers
activation: silu   # silu, sigmoid, tanh or relu
shared: true       # one trunk for all outputs; false gives each rho and theta its own network, as in the paper
members: auto      # of the ensemble
features: null     # network inputs as expressions of observables, such as [log(pt), cos(phi)]; null chooses them
