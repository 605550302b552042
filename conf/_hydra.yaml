# @package hydra
# Hydra itself writes nothing but a sweep's multirun.yaml.
output_subdir: null
run:
  dir: .
sweep:
  dir: ${eftlearn.path:${run_dir}}
  subdir: .
job:
  chdir: false
help:
  template: |
    ${hydra.help.header}

    ${eftlearn.help:}

    ${hydra.help.footer}
