# @package _global_
n_train: 24
data:
  n_test: 8
