# @package _global_
defaults:
  - override /data: diffusion

experiment: diffusion
noise: 0.01
n_train: 600
