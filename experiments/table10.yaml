title: "Skewed lid-driven cavity"
experiment: cavity
rows: [field, noise]
columns: [model, grid]
shared: {n_pod: 20, n_train: 150}
note: "The paper has no GPR-ROM here. Ours has the rank of CVAE-GPRR."
cells:
  - {model: cvae_gprr, field: vx, noise: 0.02, grid: coarse, paper: 0.041473}
  - {model: cvae_gprr, field: vx, noise: 0.1, grid: coarse, paper: 0.055369}
  - {model: cvae_gprr, field: vy, noise: 0.02, grid: coarse, paper: 0.054056}
  - {model: cvae_gprr, field: vy, noise: 0.1, grid: coarse, paper: 0.099141}
  - {model: cvae_gprr, field: vx, noise: 0.02, grid: fine}
  - {model: cvae_gprr, field: vx, noise: 0.1, grid: fine}
  - {model: cvae_gprr, field: vy, noise: 0.02, grid: fine}
  - {model: cvae_gprr, field: vy, noise: 0.1, grid: fine}
  - {model: gpr_rom, field: vx, noise: 0.02, grid: coarse}
  - {model: gpr_rom, field: vx, noise: 0.1, grid: coarse}
  - {model: gpr_rom, field: vy, noise: 0.02, grid: coarse}
  - {model: gpr_rom, field: vy, noise: 0.1, grid: coarse}
