# Per field, the blend of Gaussian processes and cvae_gprr that does best on held-out runs.
name: auto
test_draws: 4
