# Your own events. The options are in docs/inputs.md, formats.md and observables.md.
defaults:
  - _files
  - _self_

source: files
folds: auto
