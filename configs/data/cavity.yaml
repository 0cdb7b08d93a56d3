defaults:
  - common
  - _self_

name: cavity
nodes: 100
n_pool: 150
n_test: 50
stand_in: false  # Without data.path, use a synthetic vortex and download nothing.
