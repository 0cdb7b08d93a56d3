# @package _global_
defaults:
  - override /data: morlet

experiment: morlet
noise: 0.01
n_train: 500
