"""Lay the nodes of one curve on another: landmark on landmark, and evenly between those.

A landmark is a corner or a jump in curvature, such as the end of a fillet. A loop ends where it
starts.
"""

from functools import cached_property
from itertools import product

import numpy as np

LEAST_TURN, CORNER = np.radians([0.5, 50])
MOST_LANDMARKS = 150
"""A curve with more is jagged, and they mark nothing."""
SKIP = 0.05
"""What a landmark with no partner costs, in an elastic distance that is at most about one."""
TURNING = 1.0
_SAMPLES = 1024


class Curve:
    def __init__(self, points: np.ndarray, closed: bool) -> None:
        self.points, self.closed = points, closed
        steps = np.diff(points, axis=0)
        self.lengths = np.linalg.norm(steps, axis=1).clip(1e-300)
        tangents = steps / self.lengths[:, None]
        self.bends = tangents - np.roll(tangents, 1, 0)
        self.bends[0] *= closed
        self.turns = 2 * np.arcsin((np.linalg.norm(self.bends, axis=1) / 2).clip(0, 1))
        """At the start of each step."""

    @cached_property
    def landmarks(self) -> np.ndarray:
        def near(table: np.ndarray, step: int) -> np.ndarray:
            if self.closed:
                return np.roll(table, -step, 0)
            return table[
                (np.arange(len(table)) + step).clip(min(1, len(table) - 1), len(table) - 1)
            ]

        def change(i: int, j: int) -> np.ndarray:
            return np.linalg.norm(near(curvature, i) - near(curvature, j), axis=1) * spans

        turns, spans = self.turns, (self.lengths + np.roll(self.lengths, 1)) / 2
        curvature = self.bends / spans[:, None]
        before, after = (np.maximum(near(turns, i), near(turns, 2 * i)) for i in (-1, 1))
        kink = turns > 3 * np.maximum(before, after)  # Mid-side nodes make no kinks of the others.
        straight_ends = turns > 20 * np.minimum(before, after)
        jump = change(-1, 1) > 8 * (change(-2, -1) + change(1, 2)) + 4 * LEAST_TURN
        found = (turns > CORNER) | (turns > LEAST_TURN) & (kink | straight_ends) | jump
        found &= found.sum() <= MOST_LANDMARKS
        found[0] |= not self.closed
        return np.flatnonzero(found)

    def measure(self, marks: np.ndarray) -> np.ndarray:
        """From 0 to 1 along the points. It counts turning as well as length, but not at `marks`."""
        turns = self.turns.copy()
        turns[marks % len(turns)] = 0
        steps = (
            self.lengths / self.lengths.sum() + TURNING * (turns + np.roll(turns, -1)) / 4 / np.pi
        )
        return np.r_[0, np.cumsum(steps)] / steps.sum()

    def at(self, places: np.ndarray, measure: np.ndarray) -> np.ndarray:
        places = places % 1 if self.closed else places
        return np.column_stack([np.interp(places, measure, x) for x in self.points.T])


def laid(a: Curve, b: Curve) -> np.ndarray:
    """Where on b each point of a belongs. Both run the same way."""
    marks = _paired(a, b)
    s, t = a.measure(marks[0]), b.measure(marks[1])
    if not marks.size:
        return b.at(s + _phase(a, s, b, t), t)
    own, other = (np.r_[x[:-1], x[:-1] + 1, 2][k] for x, k in zip((s, t), marks, strict=True))
    return b.at(np.interp(s + (s < own[0]), own, other), t)


def _phase(a: Curve, s: np.ndarray, b: Curve, t: np.ndarray) -> float:
    """The shift along a loop that moves its points least."""
    even = np.arange(_SAMPLES) / _SAMPLES
    first, second = (np.fft.rfft(x.at(even, m), axis=0) for x, m in ((a, s), (b, t)))
    fit = np.fft.irfft((first.conj() * second).sum(1) * (np.arange(len(first)) > 0), 16 * _SAMPLES)
    return float(fit.argmax() / len(fit))


def _paired(a: Curve, b: Curve) -> np.ndarray:
    """(2, n): rising nodes of each that correspond, once round or from end to end.

    It is a sequence alignment of the landmarks. A stretch costs the distance between the square
    root velocities of its two chords (Srivastava et al., 2011), and that of its two lengths.
    """
    own, other = a.landmarks, b.landmarks
    if not len(own) or not len(other):
        return np.empty((2, 0), int)
    first = a.turns[own].argmax() if a.closed else 0
    own = np.r_[own, own + len(a.turns)][first : first + len(own) + 1]
    starts = np.arange(len(other) if a.closed else 1)[:, None]
    other = np.r_[other, other + len(b.turns)][starts + np.arange(len(other) + 1)]
    count, size = len(own), other.shape[1]
    reach = range(1, 3 + min(abs(count - size), 8))
    ours, theirs = ({k: _stretches(x, m, k) for k in reach} for x, m in ((a, own), (b, other)))
    costs = np.full((count, len(starts), size), np.inf)
    costs[0, :, 0], moves = 0, np.zeros((*costs.shape, 2), int)
    for i, j, k in product(range(1, count), reach, reach):
        if j <= i and k < size:
            stretch = np.square(ours[j][i - j] - theirs[k]).sum(2) + SKIP * (j + k - 2)
            tried = costs[i - j, :, :-k] + stretch
            moves[i, :, k:][tried < costs[i, :, k:]] = j, k
            costs[i, :, k:] = np.minimum(tried, costs[i, :, k:])
    start, path = costs[-1, :, -1].argmin(), [np.array([count - 1, size - 1])]
    if np.isinf(costs[-1, start, -1]):
        return np.empty((2, 0), int) if a.closed else np.array([own[[0, -1]], other[0, [0, -1]]])
    while path[-1].any():
        path.append(path[-1] - moves[path[-1][0], start, path[-1][1]])
    rows, columns = np.transpose(path[::-1])
    return np.array([own[rows], other[start, columns]])


def _stretches(curve: Curve, marks: np.ndarray, step: int) -> np.ndarray:
    """What is compared of the stretch from each of `marks` (..., n) to the `step`-th after it."""
    total, count = curve.lengths.sum(), len(curve.turns)
    along = np.r_[0, np.cumsum(np.tile(curve.lengths, 2))] / total
    start, end = marks[..., :-step], marks[..., step:]
    root = np.sqrt(along[end] - along[start])[..., None].clip(1e-9)
    chord = (curve.points[(end - 1) % count + 1] - curve.points[start % count]) / total
    turn = np.sqrt(SKIP) * curve.turns[end % count, None]
    return np.concatenate([root, chord / root, turn], -1)
