title: "GP denoising of the first latent (Morlet, n = 3)"
draw: latent
experiment: morlet
runs:
  - {model: gpr_rom, noise: 0.2}
