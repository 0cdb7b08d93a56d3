# POD and a GP per mode, then a network with two outputs per training point.
name: discrete
test_draws: 64
