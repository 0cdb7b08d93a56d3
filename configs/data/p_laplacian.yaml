defaults:
  - common
  - _self_

name: p_laplacian
nodes: 50
n_pool: 1000
n_test: 500
divide_by_p: false  # Divide the forcing by p, as the solver that the paper cites does.
