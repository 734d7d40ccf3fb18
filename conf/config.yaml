defaults:
  - schema  # the types, in pipeline/config.py
  - _self_
  - model: null
  - policy: [lp_update, occupation_measure]
  - experiment: null

n: [20, 40, 80, 160, 320, 640, 1280, 2560, 5120, 10240]
replicas: 400

hydra:
  # The pipeline names and writes its own folders, which may be URIs.
  run: {dir: "${scratch:}"}
  sweep: {dir: "${scratch:}"}
  output_subdir: null
  job: {chdir: false}
  job_logging: {version: 1, disable_existing_loggers: false, root: {level: ERROR, handlers: []}}
  hydra_logging: {version: 1, disable_existing_loggers: false, root: {level: ERROR, handlers: []}}
  help:
    app_name: wcmdp
    template: |
      wcmdp: how fast does each policy's gap to the LP bound close as N grows?

        wcmdp                                          the quick start
        wcmdp experiment=screening replicas=200        an experiment of the paper
        wcmdp model=file model.path=clinic.yaml 'policy=[lp_update,milp_update]' 'n=[20,100]'
        wcmdp -m model=random model.seed=0,1,2         a sweep
        wcmdp diagnose model=two_state model.budget=0.5
        wcmdp export model=screening out=screening.mps
        wcmdp report FOLDER                            rebuild a report from the tables

      Groups:
      $APP_CONFIG_GROUPS
      Options:
        n=[20,100]        population sizes           seed=0            the random seed
        replicas=400      replicas a cell            out=FOLDER|URI    the same one resumes
        precision=0.05    add replicas until each gap is known this well, up to max_replicas=
        optimum=true      add the exact optimum to small cells
        solver=NAME       structured, highs, pulp or pulp:NAME
        ray.num_cpus=2    workers                    ray.address=HOST:PORT   join a cluster

      --cfg job prints the whole config, --config-dir DIR adds your own, and --hydra-help lists
      Hydra's flags.
