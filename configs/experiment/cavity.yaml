# @package _global_
defaults:
  - override /data: cavity

experiment: cavity
noise: 0.02
n_train: 150
