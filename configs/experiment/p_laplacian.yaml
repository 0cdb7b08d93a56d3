# @package _global_
defaults:
  - override /data: p_laplacian

experiment: p_laplacian
noise: 0.2
n_train: 1000
