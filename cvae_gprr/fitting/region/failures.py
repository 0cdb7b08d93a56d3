"""Where runs failed, or were left out of a fit."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy import optimize, special
from scipy.spatial import KDTree

from cvae_gprr.fitting.region.evidence import ALARMS, SIGNIFICANT, Limit, log_choose, standardised
from cvae_gprr.model.bands import TOLERATED
from cvae_gprr.model.region import (
    Region,
)

SLIGHT = 0.2
"""The relevance of a parameter that does not tell bad runs from good ones."""


def find_frontiers(
    good: np.ndarray, bad: np.ndarray, axes: np.ndarray, kind: int
) -> Iterator[Limit]:
    """Planes with only bad runs beyond them: across one parameter, two or all."""
    if not len(bad) or not len(axes) or not len(good):
        return
    count, size = len(good) + len(bad), len(axes)
    standard, spreads = standardised(np.vstack([good, bad])[:, axes])
    eye, inside, beyond = np.eye(size), standard[: len(good)], standard[len(good) :]
    families = [np.vstack([eye, -eye])]
    if size > 1:
        ties = np.argsort(-abs(beyond.mean(0)))[:4]
        turns = [(np.cos(x), np.sin(x)) for x in np.arange(32) * np.pi / 16 if x % (np.pi / 2)]
        families.append(np.vstack([turns @ eye[list(pair)] for pair in combinations(ties, 2)]))
    costs = [np.log(2 * size), np.log(14 * size * max(size - 1, 1))][: len(families)]
    if size > 2 and (plane := _separating(inside, beyond)) is not None:
        families.append(plane[None])
        # Cover's count of the ways in which a plane can split the runs.
        costs.append(np.log(2) + special.logsumexp(log_choose(count - 1, np.arange(size + 1))))
    directions, cost = np.vstack(families), np.repeat(costs, list(map(len, families)))
    past = beyond @ directions.T > (inside @ directions.T).max(0) + 1e-9
    spare = ALARMS * count
    while (counts := past.sum(0)).any():
        evidence = log_choose(count, counts) - log_choose(len(bad), counts) - cost
        # The last few runs along one parameter raise few alarms, even if they are bad by chance.
        cheap = (cost == cost[0]) & (counts > 0) & (counts <= spare)
        evidence[cheap] = evidence[cheap].clip(SIGNIFICANT)
        if evidence[best := evidence.argmax()] < -np.log(0.05):
            return
        weights = np.zeros(good.shape[1])
        weights[axes] = directions[best] / spreads
        weights /= abs(weights[axes[abs(directions[best]).argmax()]])
        most, least = (good @ weights).max(), (bad[past[:, best]] @ weights).min()
        margin = min(TOLERATED * np.ptp(good @ weights), (least - most) / 2)
        yield Limit(weights, kind, (-np.inf, most), (-np.inf, most + margin))
        past[past[:, best]], spare = False, 0


def _separating(good: np.ndarray, bad: np.ndarray) -> np.ndarray | None:
    """The normal of a plane between the two, with the least sum of weights: a linear program."""
    if len(bad) <= good.shape[1]:  # Too few to be evidence.
        return None
    rows = np.vstack([np.c_[good, np.ones(len(good))], -np.c_[bad, np.ones(len(bad))]])
    costs = np.r_[np.ones(good.shape[1]), 0]
    found = optimize.linprog(np.r_[costs, costs], np.c_[rows, -rows], -np.ones(len(rows)))
    return np.subtract(*np.split(found.x, 2))[:-1] if found.success else None


def with_reach(region: Region, size: int) -> Region:
    """Bad runs that gather, by a join-count test, mark a zone. Strays mark only their own spot."""
    if not len(region.bad) or not len(region.good):
        return region
    good, bad = (np.unique(x, axis=0) for x in (region.good, region.bad))
    cases, is_bad = np.vstack([good, bad]), np.arange(len(good) + len(bad)) >= len(good)

    def neighbours(relevance: np.ndarray, rows: np.ndarray) -> np.ndarray:
        places = replace(region, relevance=relevance).places(cases)
        return KDTree(places).query(places[rows], range(2, min(5, len(places) + 1)))[1]

    around = neighbours(region.relevance, is_bad | True)
    shuffled = np.random.default_rng(0).permuted(np.tile(is_bad, (200, 1)), axis=1)
    most, *chance = (np.sum(x[around[x]]) for x in (is_bad, *shuffled))
    if np.mean(np.array(chance) >= most) >= ALARMS:
        # Among runs at random, a case is that near a bad one with odds of reach^size bad to good.
        return replace(region, reach=min(1, ALARMS / 2 * len(good) / len(bad)) ** (1 / size))
    # Backward elimination: a parameter counts for little if the bad runs gather more without it.
    relevance = region.relevance
    for i in [*range(len(relevance))] * 2:
        tried = np.where(np.arange(len(relevance)) == i, SLIGHT, relevance)
        if relevance[i] == 1 and (joins := is_bad[neighbours(tried, is_bad)].sum()) > most:
            relevance, most = tried, joins
    return replace(region, relevance=relevance)
