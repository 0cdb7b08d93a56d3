name: solver
function: null  # Such as rod.solve: parameters by name in, (coordinates, values) out.
bounds: null  # Each parameter's range, such as {k: [1, 4], c: [0, 1]}.
n_test: 20  # Solves beyond n_train, on which the model is scored.
cache: ${oc.env:CVAE_GPRR_CACHE,datasets/cache}
jobs: -1  # Processes for the solves; -1 takes every core.
