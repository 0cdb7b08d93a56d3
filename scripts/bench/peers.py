"""EZyRB and SMT, given standardised data and the Gavish-Donoho rank that `gpr_rom` uses.

Each returns the mean and, where it has one, the deviation of the field, both (S, M).
"""

import warnings
from itertools import product

import numpy as np
from ezyrb import GPR, POD, RBF, Database, ReducedOrderModel
from sklearn.gaussian_process import kernels
from smt.applications import PODI

from cvae_gprr.fitting.recognition.pod import pod

Answer = tuple[np.ndarray, np.ndarray | None]


def ezyrb(parameters: np.ndarray, values: np.ndarray, new: np.ndarray) -> Answer:
    """The best, on a fifth of the training snapshots, of smoothed RBFs and a noise-aware ARD GP."""
    basis = pod(values, max_rank=40)
    kernel = kernels.ConstantKernel() * kernels.RBF(np.full(parameters.shape[1], 0.5))
    candidates = [
        GPR(
            kernel + kernels.WhiteKernel(1e-2, (1e-10, 10)),
            normalizer=normalise,
            optimization_restart=0,
        )
        for normalise in (True, False)
    ]
    for name, smooth in product(
        ("thin_plate_spline", "cubic", "quintic"), (0, *np.logspace(-4, 2, 7))
    ):
        candidates.append(RBF(kernel=name, smooth=smooth))
    # Its POD does not centre, so the mean is taken off beforehand.
    scale = basis.coefficients[:, 0].std()
    latents, held = basis.coefficients / scale, np.arange(len(values)) % 5 == 0

    def held_out_error(candidate: GPR | RBF) -> float:
        candidate.fit(parameters[~held], latents[~held])
        guess = candidate.predict(parameters[held]).reshape(latents[held].shape)
        return float(np.mean((guess - latents[held]) ** 2))

    with warnings.catch_warnings(action="ignore"):
        best = min(candidates, key=held_out_error)
        database = Database(parameters, (values - basis.mean) / scale)
        model = ReducedOrderModel(database, POD("svd", rank=len(basis.modes)), best).fit()
        return basis.mean + scale * np.asarray(model.predict(new)), None


def smt_podi(parameters: np.ndarray, values: np.ndarray, new: np.ndarray) -> Answer:
    """Kriging per mode with the noise estimated, from two starts."""
    model = PODI()
    model.compute_pod(values.T, n_modes=len(pod(values, max_rank=40).modes), seed=0)
    options = {
        "eval_noise": True,
        "hyper_opt": "Cobyla",
        "n_start": 1,
        "theta0": [0.1],
        "noise0": [1e-3],  # From the default of zero, the search stays near zero.
        "theta_bounds": [1e-6, 1e3],
    }
    model.set_interp_options("KRG", [options])
    model.set_training_values(parameters)
    with warnings.catch_warnings(action="ignore"):
        model.train()
        return model.predict_values(new).T, np.sqrt(model.predict_variances(new).T.clip(min=0))
