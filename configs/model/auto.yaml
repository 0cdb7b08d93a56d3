# Per field, whichever of cvae_gprr and gpr_rom does better on held-out snapshots.
name: auto
test_draws: 4
