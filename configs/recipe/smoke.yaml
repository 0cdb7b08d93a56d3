# The paper's method at a size that runs in seconds. It checks the plumbing, not the accuracy.
name: smoke
width: 24
depth: 2
batch_size: 256
learning_rates: [1.0e-2, 1.0e-3]
epochs: null
steps: [160, 40]
draws: 16
