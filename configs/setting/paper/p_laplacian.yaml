# @package _global_
# Table 7.
n_pod: 10
recipe:
  depth: 6
  epochs: null
  steps: [33800, 16900, 16900]
  draws: 1000
