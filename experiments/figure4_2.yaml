title: "The pointwise likelihood against the discrete one"
draw: pointwise_and_discrete
experiment: morlet
runs:
  - {model: cvae_gprr, noise: 0.01}
  - {model: discrete, noise: 0.01}
  - {model: cvae_gprr, noise: 0.1}
  - {model: discrete, noise: 0.1}
  - {model: cvae_gprr, noise: 0.2}
  - {model: discrete, noise: 0.2}
