"""The parts of a field that was fitted on a sample of its points, and then carried to all."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from cvae_gprr.core.arrays import Array, combine
from cvae_gprr.core.parts import Part
from cvae_gprr.model.bands import Bands, Variances
from cvae_gprr.model.field import FieldAt, FieldModel
from cvae_gprr.model.form import Form, Member, Sites
from cvae_gprr.model.predictor import Predictor

AT_ONCE = 2**15


class LiftedModes(Part, kind="lifted_modes"):
    """A GP with its modes at every node. The tables may be `Rows`, which stay on disk."""

    sampled: Predictor
    """Its own basis serves the bands, at their cells."""
    head: Any
    """(M, 1 + a), in single precision: the mean and the leading modes."""
    tail: Any
    """(M, b), in half precision: the next modes, over `unit`. The others are dropped."""
    unit: float

    def at(self, sites: Sites) -> Form:
        if sites.rows is None:
            return self.sampled.at(sites)
        split, rank = self.head.shape[1], self.head.shape[1] + self.tail.shape[1] - 1
        table = np.empty((1 + rank, len(sites.rows)))
        for some in (slice(i, i + AT_ONCE) for i in range(0, len(sites.rows), AT_ONCE)):
            table[:split, some] = self.head[sites.rows[some]].T
            table[split:, some] = self.tail[sites.rows[some]].T
        table[split:] *= self.unit
        return Form((lambda x: self.sampled.recognition.mean(x)[:, :rank],), table[1:], table[0])


class Peaks(Part, kind="peaks"):
    """A model, but for the nodes that its sample does not speak for. Those have their own."""

    others: Member
    rows: np.ndarray
    """(Q,), sorted."""
    field: FieldModel
    """Of those nodes alone. Its own units are the standard units of the others."""

    def among(self, sites: Sites) -> tuple[np.ndarray, FieldAt, sparse.csr_array] | None:
        """Which of the sites are peaks, `field` there, and the matrix (P, peaks) that says so."""
        if sites.rows is None or not len(found := np.flatnonzero(np.isin(sites.rows, self.rows))):
            return None
        assert self.field.nodes is not None
        rows = self.field.nodes.rows[np.searchsorted(self.rows, sites.rows[found])]
        own = replace(sites, coordinates=sites.coordinates[found], rows=rows)
        at = FieldAt(self.field, own, None, own.coordinates, np.zeros(len(found)))
        entries = np.ones(len(found)), (found, np.arange(len(found)))
        return found, at, sparse.csr_array(entries, (len(sites.rows), len(found)))

    def at(self, sites: Sites) -> Form:
        form = self.others.at(sites)
        if (peaks := self.among(sites)) is None:
            return form
        found, own, spread = peaks
        usual = self.others.at(replace(own.sites, rows=np.asarray(sites.rows)[found]))

        def change(x: Array) -> Array:
            return combine(self.field.restore(own.mean(x)) - usual(x), spread)

        return replace(form, direct=(*form.direct, change))


class LiftedBands(Bands, kind="lifted_bands"):
    lost: Any
    """(M, 1), in half precision: the error that the sample's bands know nothing of, as from
    dropping and rounding modes. It is the fourth root of a variance, which fits that range."""

    def at(self, model: Member, sites: Sites) -> Variances:
        usual = super().at(model, sites)
        if sites.rows is None:
            return usual
        lost = self.lost[sites.rows][:, 0].astype(float) ** 4
        peaks = model.among(sites) if isinstance(model, Peaks) else None
        kept = None if peaks is None else 1 - peaks[2].sum(1)

        def variances(x: Array) -> tuple[Array, Array]:
            field, noise = usual(x)
            field += lost
            if peaks is None:
                return field, noise
            _, own, spread = peaks
            size = float(own.field.scaler.spread) ** 2
            theirs = [combine(size * y, spread) for y in own.moments(x)[1:]]
            return field * kept + theirs[0], noise * kept + theirs[1]

        return variances
