# One recipe for every problem. docs/tuned.md explains it.
name: tuned
width: 32
depth: 4  # Layers that every (snapshot, point) pair passes through.
ridges: 56  # Coordinate features.
batch_snapshots: 64
batch_points: auto  # A number, or auto for 32, and 64 where there is little noise.
learning_rate: 2.2e-2
weight_prior: 10.0  # The precision of a Gaussian prior on the weights.
steps: auto  # A number, or auto to follow the amount of data and its noise.
max_latents: 3  # The most modes that n_pod=auto gives a network. 0 leaves the latents out.
gp_sample: 400  # The most snapshots on which GP hyperparameters are fitted.
morph: true  # Bring runs of different shapes to a common mesh. docs/shapes.md explains it.
