# @package _global_
# Your own data: python run.py experiment=custom data.file=runs.csv data.parameters=[f,n] ...
defaults:
  - override /data: file

experiment: custom
