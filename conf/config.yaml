# Every key, with its type and default, is declared in emgp/studies/job/config.py.
defaults:
  - schema
  - _self_
  - data: null
  - model: edp
  - sampler: default
  # The paper's priors belong to a pair of data and model. Other pairs get the estimator's.
  - optional priors: ${data}_${model}
  - override hydra/job_logging: none

hydra:
  # Hydra's own messages are shown, and the libraries' only if they are warnings.
  hydra_logging:
    root: {level: WARNING}
    loggers: {hydra: {level: INFO}, hydra_plugins: {level: INFO}}
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-${run_name:}
  sweep:
    dir: multirun/${now:%Y-%m-%d}/${now:%H-%M-%S}
    # Named by its settings and not by its turn, so that a rerun finds what is finished.
    subdir: ${run_name:}
  # The job writes .hydra/ itself, once it knows that the folder holds no other result.
  output_subdir: null
  job:
    name: emgp
    chdir: false
    env_set:
      OMP_NUM_THREADS: "1"
      OPENBLAS_NUM_THREADS: "1"
      MKL_NUM_THREADS: "1"
  help:
    app_name: emgp run
    template: |
      Run an experiment, or with -m a sweep of them.

        emgp run +exp=santner D=10
        emgp run +exp=table data.path=FILE data.target=COLUMN data.fold=all
        emgp run -m +exp=santner D=1,5,10 model=edp,dp hydra/launcher=joblib

      Choose from these groups, as in +exp=adni model=auto:

      $APP_CONFIG_GROUPS
      Set any of these keys, as in sampler.sweeps=500. A null is the estimator's default.

      $CONFIG
      hydra.run.dir=FOLDER, or hydra.sweep.dir=FOLDER for a sweep, says where the results go.
      --hydra-help lists Hydra's own flags.
