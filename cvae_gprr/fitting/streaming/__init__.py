"""The fit of runs with very many points: on a sample of them, and then one pass over all.

`lift.py` is what the workers of a cluster run, so it must load no torch.
"""
