# The paper's Table 1. configs/setting/paper holds what differs on the other problems.
name: paper
width: 100
depth: 4
batch_size: 1000
learning_rates: [1.0e-3, 1.0e-4, 1.0e-5]
epochs: [100, 50, 50]  # The length of each stage, in passes over all observations...
steps: null  # ...or in optimiser steps, which overrule the epochs.
draws: 500  # Latent draws per prediction.
