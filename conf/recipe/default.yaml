strategy: auto      # joint or staged
positive: false     # staged: keep the nearest ratio that is positive at every point
loss: quadratic     # or cross_entropy
optimiser: soap     # or adam
rate: auto
schedule: linear    # to zero; or two_step
passes: auto        # over the training events
steps: auto         # takes precedence over passes
weight_decay: auto
