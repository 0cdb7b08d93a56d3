"""A small closed-form problem for the tests."""

import numpy as np
import pandas as pd


def wave(parameters, points):
    x = points[..., 0]
    return (1 + parameters[:, 1:]) * np.sin((3 + 3 * parameters[:, :1]) * x)


def snapshots(count=24, size=30, noise=0.0, seed=0):
    rng = np.random.default_rng(seed)
    parameters, points = rng.random((count, 2)), np.linspace(0, 1, size)[:, None]
    return parameters, points, wave(parameters, points) + noise * rng.standard_normal((count, size))


def long_table(parameters, points, values):
    cases = pd.DataFrame(parameters, columns=["a", "b"])
    return cases.merge(pd.DataFrame({"x": points[:, 0]}), how="cross").assign(u=values.ravel())


NEW = np.random.default_rng(99).uniform(0.15, 0.85, (40, 2))
