# One array task for each job of a sweep. Add hydra.launcher.partition=NAME and
# hydra.launcher.account=NAME where the cluster needs them.
defaults:
  - submitit_slurm

cpus_per_task: 1
mem_gb: 4
timeout_min: 120
max_num_timeout: 3  # a job that runs out of time is queued again, and goes on from its checkpoint
array_parallelism: 64
