# Your own events. docs/inputs.md explains every option.
defaults:
  - _sizes
  - _self_

source: files
paths: ???               # a path, a glob or a list
combine: average         # runs of one process; add for slices or different processes
add: null                # backgrounds and other processes: paths, or {paths: ..., k_factor: ...}

observables: null        # {name: expression}; null takes what a detector could see, or a table's columns
objects: null            # {name: expression} for use in the others
cuts: null               # [expression, ...]
function: null           # {_target_: module.function, ...} that computes observables
missing: null            # for an observable that an event lacks: a number, or drop; null stops

normalisation: null      # average or sum; null follows the file
cross_section: null      # pb, at the SM and before cuts
sum_of_weights: null     # of the generated sample, after a skim
k_factor: 1.0

card: null               # the reweight card, for weights without a usable header
points: null             # or their points, as a list or by name
terms: null              # or which term each is, such as {w2: cW^2}
generation_point: null   # where the file does not say; {} is the SM
offset: null             # position of the first point among unnamed weights
rename: null             # such as {dim6_2: cW}
order: quadratic         # or linear
tolerance: 1e-3          # of the polynomial fit's residual
variations: true         # keep scale and PDF weights: true, false or patterns

tree: null               # ROOT
weight: null             # tables: the column of the nominal weight
weights: null            # tables and Delphes: the column with a list of weights
relative: false          # tables: weights are ratios to the nominal one
delimiter: null
decimal: null
encoding: null

cache: true
workers: null            # files read at once
