# @package _global_
# Table 9.
n_pod: 20
recipe:
  epochs: null
  steps: [80000, 80000, 80000]
