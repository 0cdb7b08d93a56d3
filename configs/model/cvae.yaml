# An encoder network and a prior network, then the pointwise network.
name: cvae
test_draws: 4
