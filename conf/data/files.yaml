# Your own events. docs/inputs.md explains every option.
defaults:
  - _files
  - _self_

source: files
