title: "Diffusion: the loss under the two priors"
draw: losses
experiment: diffusion
runs:
  - {model: cvae_gprr, noise: 0.01}
  - {model: normal_prior, noise: 0.01}
  - {model: cvae_gprr, noise: 0.15}
  - {model: normal_prior, noise: 0.15}
