# @package _global_
# Table 1 is recipe/paper.yaml itself.
n_pod: 10
