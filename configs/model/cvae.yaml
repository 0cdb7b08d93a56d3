# An encoder network, then the pointwise network. Its prior is wide, so it needs more draws.
name: cvae
test_draws: 64
