# @package _global_
n_pod: 3
n_train: 24
data:
  nodes: 12
  n_pool: 24
  n_test: 8
  stand_in: true
