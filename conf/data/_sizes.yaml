# Events in each part. For files, null shares out what there is: a fifth each for validation and test.
n_train: null
n_validation: null
n_test: null
folds: null          # k-fold cross-fitting: every event serves for both training and limits
batch_size: auto     # events in a slice; null takes one exact gradient over all of them
seed: 0              # of the generated events, or of the split
coefficients: null   # train on these only, with the others at 0
