defaults:
  - schema  # the types, in pipeline/setup/config.py
  - _self_
  - model: null
  - policy: [lp_update, occupation_measure]
  - experiment: null

n: [20, 40, 80, 160, 320, 640, 1280, 2560, 5120, 10240]
replicas: 400

hydra:
  # Hydra itself writes to a scratch folder. A dir that the user sets gets the results, as out= does.
  run: {dir: "${scratch:}"}
  sweep: {dir: "${scratch:}"}
  output_subdir: null
  job: {chdir: false}
  job_logging: {version: 1, disable_existing_loggers: false, root: {level: ERROR, handlers: []}}
  hydra_logging: {version: 1, disable_existing_loggers: false, root: {level: ERROR, handlers: []}}
  help: {app_name: wcmdp}
