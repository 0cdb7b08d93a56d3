title: "The p-Laplacian by the number of training snapshots"
draw: predictions
experiment: p_laplacian
smoke_n_train: {250: 12, 500: 18, 1000: 24}
runs:
  - {n_train: 250}
  - {n_train: 500}
  - {n_train: 1000}
