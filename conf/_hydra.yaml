# @package hydra
# Hydra itself writes nothing but a sweep's multirun.yaml.
output_subdir: null
run:
  dir: .
sweep:
  dir: ${run_dir}
  subdir: .
job:
  chdir: false
help:
  template: |
    ${hydra.help.header}

    Groups, chosen as group=option:
    $APP_CONFIG_GROUPS
    Settings, changed as key.subkey=value:
    $CONFIG
    ${hydra.help.footer}
