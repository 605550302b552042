# The paper's ideal ZW generator.
source: zw
n_train: 1.3e6
n_validation: 2e5
n_test: 1e6
point: {G_W: 0.007}   # the paper's benchmark
