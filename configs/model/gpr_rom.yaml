# POD and a GP per mode, then the POD basis.
name: gpr_rom
test_draws: 4
