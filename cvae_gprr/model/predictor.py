"""A recognition model and a likelihood together, in standard units."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cvae_gprr.core import limits
from cvae_gprr.core.arrays import Array, beside, by_rows
from cvae_gprr.core.parts import Part
from cvae_gprr.model.basis import PodBasis
from cvae_gprr.model.form import Form, Sites
from cvae_gprr.model.network import DiscreteNetwork, Network

ROWS, ROWS_OF_RUNNER, ROWS_ON_GPU = 2**10, 2**12, 2**18
"""A network's rows at once."""
WORTH_A_GPU = 10**5
"""For fewer rows than this, `auto` does not load torch to look for one."""


class Predictor(Part, kind="predictor"):
    recognition: Any
    """It has a `rank`, and gives the latents' `mean` and, for the paper, their `std`."""
    likelihood: Network | PodBasis
    draws: int = 0
    """Latent draws per prediction. With none, the likelihood is taken at the latents' mean."""

    def at(self, sites: Sites) -> Form:
        if isinstance(self.likelihood, PodBasis):
            columns = self.likelihood.columns(sites)
            return Form((self.recognition.mean,), columns[2:], columns[0])
        decode, recognition = self._decoder(sites, variances=False), self.recognition
        if self.draws:
            return Form(direct=(lambda x: decode(x, recognition.mean(x), recognition.std(x)),))
        return Form(direct=(lambda x: decode(x, recognition.mean(x)),))

    def moments(self, sites: Sites) -> Callable[[Array], tuple[Array, ...]]:
        """The mean, its variance over the latents and the noise's (the paper's section 3.3)."""
        recognition = self.recognition
        if not isinstance(self.likelihood, PodBasis):
            decode = self._decoder(sites, variances=True)

            def drawn(x: Array) -> tuple[Array, ...]:
                found = decode(x, recognition.mean(x), recognition.std(x))
                return found[:, 0], found[:, 1], found[:, 2]

            return drawn
        columns = self.likelihood.columns(sites)
        modes, squares, noise = columns[2:], columns[2:] ** 2, columns[1].clip(0)

        def exact(x: Array) -> tuple[Array, ...]:
            field = np.square(recognition.std(x)) @ squares
            return recognition.mean(x) @ modes + columns[0], field, 0 * field + noise

        return exact

    def drawn(self, sites: Sites, parameters: np.ndarray, deviates: np.ndarray) -> np.ndarray:
        """(count, S, P): the mean at each draw, for standard normal `deviates` (count, k)."""
        mean, std = self.recognition.mean(parameters), self.recognition.std(parameters)
        latents = mean + std * deviates[:, None]
        if isinstance(self.likelihood, PodBasis):
            columns = self.likelihood.columns(sites)
            return latents @ columns[2:] + columns[0]
        decode = Predictor(None, self.likelihood)._decoder(sites, variances=False)
        found = decode(np.tile(parameters, (len(deviates), 1)), np.vstack(list(latents)))
        return found.reshape(len(deviates), len(parameters), -1)

    def _decoder(self, sites: Sites, *, variances: bool) -> Callable[..., Array]:
        """From parameters, latents and any deviations of those, to (S, P) or (S, 3, P)."""
        network, size = self.likelihood, sites.coordinates.shape[0]
        assert isinstance(network, Network)
        count = (sites.draws or self.draws) if self.draws else 1
        limits.check_shape("The latent draws", (count, self.draws and self.recognition.rank))
        deviates = antithetic(count, self.recognition.rank) if count > 1 else None
        whole = isinstance(network, DiscreteNetwork)
        embedding = by_rows(network.embed, size if whole else 4096, sites.coordinates)

        def block(points: Array, x: Array, latents: Array, std: Array = None) -> Array:
            if deviates is None:
                mean, noise = network.decode(latents, x, points[None])
                moments = [mean, 0 * mean, noise] if variances else [mean]
            else:
                latents = (latents[:, None] + std[:, None] * deviates).reshape(-1, std.shape[1])
                x = (x[:, None] + np.zeros((count, 1))).reshape(-1, x.shape[1])
                outputs = network.decode(latents, x, points[None])
                means, noises = (y.reshape(-1, count, points.shape[0]) for y in outputs)
                moments = [mean := means.sum(1) / count]
                if variances:
                    spread = np.square(means - mean[:, None])
                    moments += [spread.sum(1) / count, noises.sum(1) / count]
            return np.concatenate([y[:, None] for y in moments], axis=1) if variances else mean

        def decode(*tables: Array) -> Array:
            runner, rows = sites.runner, ROWS_OF_RUNNER if sites.runner else ROWS
            if runner is None and (runner := _gpu(sites, tables[0], size * count)):
                rows = ROWS_ON_GPU
            rows *= 32 if whole else 1
            width = size if whole else min(size, max(1, rows // count))
            pieces = [partial(block, embedding[i : i + width]) for i in range(0, size, width)]

            def everywhere(*some: Array) -> Array:
                return beside(*(piece(*some) for piece in pieces))

            function = partial(runner, everywhere) if runner else everywhere
            return by_rows(function, rows // (count * width), *tables)

        return decode


def _gpu(sites: Sites, x: Array, rows: int) -> Callable | None:
    """A runner on the GPU, if there is one and it is worth it."""
    plain = isinstance(x, np.ndarray) and isinstance(sites.coordinates, np.ndarray)
    if (
        not plain
        or sites.device == "cpu"
        or (sites.device == "auto" and len(x) * rows < WORTH_A_GPU)
    ):
        return None
    from cvae_gprr.core.devices import on_gpu

    return on_gpu(sites.device)


def antithetic(count: int, rank: int) -> np.ndarray:
    """Standard normal draws (count, rank) in pairs of opposite sign.

    They are the same at every call and, by NumPy's promise for `RandomState`, in every version, so
    a saved model always gives the same prediction.
    """
    half = np.random.RandomState(0).standard_normal((-(-count // 2), rank))
    return np.stack([half, -half], axis=1).reshape(2 * len(half), rank)[:count]
