# @package _global_
n_pod: 3
n_train: 24
data:
  nodes: 13
  n_pool: 24
  n_test: 8
  jobs: 1
