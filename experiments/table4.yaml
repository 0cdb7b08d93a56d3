title: "Morlet at noise 0.01: the number of latents"
experiment: morlet
rows: [n_pod]
columns: [model]
shared: {field: u, noise: 0.01, n_train: 500, grid: coarse}
cells:
  - {model: cvae_gprr, n_pod: 1, paper: 0.031163}
  - {model: cvae_gprr, n_pod: 2, paper: 0.025336}
  - {model: cvae_gprr, n_pod: 3, paper: 0.034603}
  - {model: cvae_gprr, n_pod: 4, paper: 0.026987}
  - {model: cvae_gprr, n_pod: 5, paper: 0.035202}
  - {model: cvae_gprr, n_pod: 10, paper: 0.030504}
  - {model: cvae_gprr, n_pod: 20, paper: 0.03489}
  - {model: cvae_gprr, n_pod: 30, paper: 0.02982}
  - {model: gpr_rom, n_pod: 1, paper: 0.65863}
  - {model: gpr_rom, n_pod: 2, paper: 0.49926}
  - {model: gpr_rom, n_pod: 3, paper: 0.38576}
  - {model: gpr_rom, n_pod: 4, paper: 0.3043}
  - {model: gpr_rom, n_pod: 5, paper: 0.22433}
  - {model: gpr_rom, n_pod: 10, paper: 0.080198}
  - {model: gpr_rom, n_pod: 20, paper: 0.028143}
  - {model: gpr_rom, n_pod: 30, paper: 0.028276}
