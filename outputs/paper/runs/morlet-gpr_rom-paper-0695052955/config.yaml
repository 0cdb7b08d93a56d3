noise: 0.2
seed: 2
n_train: 500
n_pod: 10
pod_tolerance: null
device: auto
data:
  backend: skfem
  path: null
  jobs: 1
  name: morlet
  nodes: 1001
  n_pool: 500
  n_test: 500
model:
  name: gpr_rom
  test_draws: 4
recipe:
  name: paper
  width: 100
  depth: 4
  batch_size: 1000
  learning_rates:
  - 0.001
  - 0.0001
  - 1.0e-05
  epochs:
  - 100
  - 50
  - 50
  steps: null
  draws: 500
experiment: morlet
