title: "Diffusion: the GP prior against N(0, 1)"
experiment: diffusion
rows: [noise]
columns: [model, grid]
shared: {field: u, n_pod: 20, n_train: 600}
note: "The paper has no GPR-ROM here. Ours has the rank of CVAE-GPRR."
cells:
  - {model: cvae_gprr, noise: 0.01, grid: coarse, paper: 0.0095012}
  - {model: normal_prior, noise: 0.01, grid: coarse, paper: 0.012345}
  - {model: cvae_gprr, noise: 0.01, grid: fine, paper: 0.019056}
  - {model: normal_prior, noise: 0.01, grid: fine, paper: 0.024658}
  - {model: cvae_gprr, noise: 0.15, grid: coarse, paper: 0.02535}
  - {model: normal_prior, noise: 0.15, grid: coarse, paper: 0.039123}
  - {model: cvae_gprr, noise: 0.15, grid: fine, paper: 0.034258}
  - {model: normal_prior, noise: 0.15, grid: fine, paper: 0.046054}
  - {model: gpr_rom, noise: 0.01, grid: coarse}
  - {model: gpr_rom, noise: 0.15, grid: coarse}
