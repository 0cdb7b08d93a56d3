# N(0, 1) latents, then the pointwise network.
name: normal_prior
test_draws: 4
