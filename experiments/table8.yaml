title: "p-Laplacian: the number of training snapshots"
experiment: p_laplacian
seeds: [0, 1, 2]  # Under the paper's recipe, unless others are asked for.
rows: [n_train]
columns: [model, grid]
shared: {field: u, noise: 0.2, n_pod: 10}
smoke_n_train: {250: 12, 500: 18, 1000: 24}
note: "The paper has no GPR-ROM here. Ours has the rank of CVAE-GPRR."
cells:
  - {model: cvae_gprr, n_train: 250, grid: coarse, paper: 0.080879}
  - {model: cvae_gprr, n_train: 250, grid: fine, paper: 0.081895}
  - {model: cvae_gprr, n_train: 500, grid: coarse, paper: 0.039207}
  - {model: cvae_gprr, n_train: 500, grid: fine, paper: 0.048534}
  - {model: cvae_gprr, n_train: 1000, grid: coarse, paper: 0.029369}
  - {model: cvae_gprr, n_train: 1000, grid: fine, paper: 0.040701}
  - {model: gpr_rom, n_train: 250, grid: coarse}
  - {model: gpr_rom, n_train: 500, grid: coarse}
  - {model: gpr_rom, n_train: 1000, grid: coarse}
