title: "Morlet: CVAE-GPRR, CVAE and GPR-ROM"
experiment: morlet
seeds: [0, 1, 2]  # Under the paper's recipe, unless others are asked for.
rows: [noise]
columns: [model]
shared: {field: u, n_train: 500, grid: coarse}
note: "As in the paper, GPR-ROM gets the best of nine ranks. That choice looks at the test data."
cells:
  - {model: cvae_gprr, noise: 0.01, n_pod: 10, paper: 0.030504}
  - {model: cvae_gprr, noise: 0.1, n_pod: 10, paper: 0.058427}
  - {model: cvae_gprr, noise: 0.2, n_pod: 10, paper: 0.079915}
  - {model: cvae, noise: 0.01, n_pod: 10, paper: 0.023852}
  - {model: cvae, noise: 0.1, n_pod: 10, paper: 0.05266}
  - {model: cvae, noise: 0.2, n_pod: 10, paper: 0.086693}
  - {model: gpr_rom, noise: 0.01, n_pod: 20, paper: 0.028143, best_of: [1, 2, 3, 4, 5, 10, 20, 30, 40]}
  - {model: gpr_rom, noise: 0.1, n_pod: 20, paper: 0.169, best_of: [1, 2, 3, 4, 5, 10, 20, 30, 40]}
  - {model: gpr_rom, noise: 0.2, n_pod: 10, paper: 0.29494, best_of: [1, 2, 3, 4, 5, 10, 20, 30, 40]}
