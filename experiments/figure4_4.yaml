title: "Diffusion: truth, mean, error and deviation"
draw: predictions
experiment: diffusion
runs:
  - {noise: 0.01}
  - {noise: 0.15}
