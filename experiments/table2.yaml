title: "Morlet: the pointwise likelihood against the discrete one"
experiment: morlet
rows: [noise]
columns: [model, grid]
shared: {field: u, n_pod: 10, n_train: 500}
cells:
  - {model: cvae_gprr, noise: 0.01, grid: coarse, paper: 0.030504}
  - {model: cvae_gprr, noise: 0.1, grid: coarse, paper: 0.058427}
  - {model: cvae_gprr, noise: 0.2, grid: coarse, paper: 0.079915}
  - {model: discrete, noise: 0.01, grid: coarse, paper: 0.036333}
  - {model: discrete, noise: 0.1, grid: coarse, paper: 0.30955}
  - {model: discrete, noise: 0.2, grid: coarse, paper: 0.4405}
  - {model: cvae_gprr, noise: 0.01, grid: fine, paper: 0.038213}
  - {model: cvae_gprr, noise: 0.1, grid: fine, paper: 0.061505}
  - {model: cvae_gprr, noise: 0.2, grid: fine, paper: 0.081501}
