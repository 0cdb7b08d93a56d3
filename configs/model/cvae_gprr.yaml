# POD and a GP per mode, then the pointwise network.
name: cvae_gprr
test_draws: 4
