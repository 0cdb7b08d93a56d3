# What `cvae-gprr paper` hands to Hydra's launchers: one fully resolved config per job.
defaults:
  - job: ???
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

hydra:
  output_subdir: null
  job:
    chdir: false
  sweep:
    subdir: ${run_name:}
