defaults:
  - default
  - _self_

strategy: staged
