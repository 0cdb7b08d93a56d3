backend: skfem  # skfem or dolfinx, for the two PDEs.
path: null  # A local copy of the cavity repository.
cache: ${oc.env:CVAE_GPRR_CACHE,datasets/cache}
jobs: -1  # Processes for the solves; -1 takes every core.
