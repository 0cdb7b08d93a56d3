title: "Solutions of the p-Laplacian"
draw: solutions
experiment: p_laplacian
# In the order (p, s, iota, x0_1, x0_2). The paper's captions put iota last.
parameters:
  - [3.19, 5.69, 9.18, 0.91, -0.28]
  - [3.10, 9.94, 9.57, -0.92, 0.77]
  - [3.23, 6.86, 6.33, -0.55, -0.11]
