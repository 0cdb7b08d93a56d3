# @package _global_
n_pod: 3
n_train: 48
data:
  nodes: 201
  n_pool: 48
  n_test: 8
