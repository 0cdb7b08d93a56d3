defaults:
  - common
  - _self_

name: diffusion
nodes: 101
n_pool: 600
n_test: 400
