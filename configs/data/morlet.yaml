defaults:
  - common
  - _self_

name: morlet
nodes: 1001
n_pool: 500
n_test: 500
