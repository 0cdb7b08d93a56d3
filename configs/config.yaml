defaults:
  - _self_
  - data: morlet
  - model: cvae_gprr
  - recipe: paper
  - experiment: morlet
  # What a recipe changes for one problem: the paper's Tables 1, 5, 7 and 9, or smoke sizes.
  - optional setting: ${recipe}/${experiment}
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

noise: 0.0  # Standard deviation of the Gaussian noise added to the training values.
seed: 0  # Draws the parameters, the noise and the weights.
n_train: null  # Training snapshots.
n_pod: auto  # Latents: a number, or auto for the modes that stand above the noise.
pod_tolerance: null  # The paper's energy tolerance. If set, it overrules n_pod.
scale: auto  # auto, linear or log, or by field: {u: log}.
device: auto  # auto, cpu, cuda, cuda:N or mps.

# A folder is named after its resolved config, so the same command resumes or reuses it.
hydra:
  output_subdir: null
  job:
    chdir: false
  run:
    dir: outputs/runs/${run_name:}
  sweep:
    dir: outputs/runs
    subdir: ${run_name:}
