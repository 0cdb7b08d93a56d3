# POD and a GP per mode, then the pointwise network.
name: cvae_gprr
# The least latent draws for test errors. It is raised until a sample's error is within 1 % of that
# with recipe.draws.
test_draws: 4
