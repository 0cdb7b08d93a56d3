# @package _global_
# Table 5.
n_pod: 20
recipe:
  width: 200
  learning_rates: [1.0e-4]
  epochs: [100]
