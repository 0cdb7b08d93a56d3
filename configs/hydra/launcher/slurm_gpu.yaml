# One GPU per run on Slurm. Add your site's names, as in hydra.launcher.partition=gpu.
defaults:
  - submitit_slurm

gres: gpu:1
cpus_per_task: 4
mem_gb: 8
timeout_min: 120
max_num_timeout: 3  # A job that times out is queued again, and resumes from its checkpoint.
