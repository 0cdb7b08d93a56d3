# The best blend of Gaussian processes alone, with no network.
name: gp
test_draws: 4
