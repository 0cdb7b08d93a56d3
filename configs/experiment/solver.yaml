# @package _global_
# Your own function: python run.py experiment=solver data.function=rod.solve 'data.bounds={k:[1,4]}'
defaults:
  - override /data: solver

experiment: solver
n_train: 60
