"""A picture of each answer."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cvae_gprr.analysis.intervals import interval
from cvae_gprr.analysis.space import Axis, Choice, Space
from cvae_gprr.core.scaling import subset
from cvae_gprr.model.region import Region
from cvae_gprr.report.drawing import grid, plain

MOST_PARAMETERS, MOST_FIELDS, MOST_BARS, MOST_MAPS, MOST_DOTS = 6, 6, 12, 3, 20_000


def posterior(space: Space, samples: pd.DataFrame) -> Figure:
    """The draws of the best determined parameters, each alone and in pairs."""
    columns = _columns(space, samples)
    widths = {a.name: a.unit(columns[a.name]).std() for a in space.free}
    shown = sorted(widths, key=widths.__getitem__)[:MOST_PARAMETERS]

    def alone(ax: Axes, axis: Axis) -> None:
        unit = axis.unit(columns[axis.name])
        if isinstance(axis, Choice):
            ax.bar(*np.unique(columns[axis.name], return_counts=True))
            return
        ax.axvspan(*axis.at(interval(unit)), color="0.9", label="95% interval")
        edges = axis.at(np.histogram_bin_edges(unit, 30)).tolist()
        ax.hist(columns[axis.name], edges, label="draws")

    def pair(ax: Axes, x: str, y: str) -> None:
        ax.plot(columns[x], columns[y], ".", ms=2, alpha=0.4)

    return _corner([a for a in space.free if a.name in shown], len(widths), alone, pair)


def design(space: Space, new: pd.DataFrame, region: Region, label: str = "suggested") -> Figure:
    """The suggested runs among the earlier ones."""
    columns = _columns(space, new)
    old, failed = (dict(zip(region.names, x.T, strict=True)) for x in (region.runs, region.failed))

    def alone(ax: Axes, axis: Axis) -> None:
        ax.plot(old[axis.name], 0 * old[axis.name], "|", ms=14, color="0.6", label="runs so far")
        if len(region.failed):
            ax.plot(failed[axis.name], 0 * failed[axis.name], "x", color="k", label="failed")
        ax.plot(columns[axis.name], np.ones(len(new)), "|", ms=14, color="C3", label=label)
        ax.set_ylim(-1, 2)

    def pair(ax: Axes, x: str, y: str) -> None:
        ax.plot(old[x], old[y], ".", color="0.6")
        ax.plot(failed[x], failed[y], "x", color="k")
        ax.plot(columns[x], columns[y], "o", color="C3")

    return _corner(space.free[:MOST_PARAMETERS], len(space.free), alone, pair)


def front(table: pd.DataFrame, labels: Sequence[str], signs: np.ndarray) -> Figure:
    """Each objective against the first, with their 95 % intervals."""
    figure, axes = grid(1, len(labels) - 1, (4.6, 3.6))
    values, bars = [table[label].to_numpy() for label in labels], []
    for label, x in zip(labels, values, strict=True):
        bars.append(abs(table[[f"{label}_low", f"{label}_high"]].to_numpy().T - x))
    words = [
        f"{plain(x)} ({'less' if s > 0 else 'more'} is better)"
        for x, s in zip(labels, signs, strict=True)
    ]
    for i, ax in enumerate(axes.flat, 1):
        ax.errorbar(values[0], values[i], bars[i], bars[0], "o", ms=4, ecolor="0.6")
        ax.set(xlabel=words[0], ylabel=words[i])
    return figure


def scatter(table: pd.DataFrame) -> Figure:
    """For each quantity of `propagate`: what the inputs do to it, and its mean's interval."""
    figure, axes = grid(len(table := table[:MOST_BARS]), 1, (6, 1.4))
    for ax, (label, row) in zip(axes.flat, table.iterrows(), strict=True):
        ax.errorbar(
            row["mean"],
            0,
            xerr=abs(row[["low", "high"]] - row["mean"]).to_numpy()[:, None],
            fmt="o",
            color="C3",
        )
        ticks = ["chance, 95% interval"]
        if np.isfinite(row["50%"]):
            ax.plot(row[["5%", "50%", "95%"]], [1] * 3, "|-", ms=12)
            ticks = ["mean, 95% interval", "5%, 50%, 95% of cases"]
        ax.set_yticks(range(len(ticks)), ticks)
        ax.set(ylim=(-0.6, len(ticks) - 0.4), xlabel=plain(str(label)))
    return figure


def sensitivity(
    table: pd.DataFrame, maps: Mapping[str, np.ndarray], points: np.ndarray, labels: Sequence[str]
) -> Figure:
    """A row for each field: its indices and, over one or two coordinates, where they are large."""
    varying = np.flatnonzero(np.ptp(points, axis=0) > 0).tolist() if maps else []
    fields = list(table.groupby("field", sort=False))[:MOST_FIELDS]
    free = sum(f"{fields[0][0]}_total_{name}" in maps for name in fields[0][1].parameter)
    panels = {1: 1, 2: min(free, MOST_MAPS)}.get(len(varying), 0)
    figure, axes = grid(len(fields), 1 + panels, (4.2, 3.1))
    dots, colours = subset(len(points), MOST_DOTS), dict[str, str]()
    dots = dots[np.argsort(points[dots, varying[0]])] if varying else dots
    where, names = points[dots][:, varying].T, [plain(labels[i]) for i in varying]
    for (field, own), (bars, *others) in zip(fields, axes, strict=True):
        own = own.sort_values("total", ascending=False, kind="stable")[:MOST_BARS]
        places = np.arange(len(own))
        for shift, kind, text, colour in (
            (-0.2, "first", "alone", "0.7"),
            (0.2, "total", "total", "0.3"),
        ):
            bars.barh(
                places + shift, own[kind], 0.4, xerr=own[f"{kind}_error"], label=text, color=colour
            )
        bars.set_yticks(places, list(map(plain, own.parameter)))
        bars.set(xlim=(0, 1.02), xlabel=f"share of the variance of {plain(field)}")
        bars.invert_yaxis()
        bars.legend(fontsize="small", loc="lower right")
        keys = {plain(name): f"{field}_total_{name}" for name in own.parameter}
        totals = {name: maps[key][dots] for name, key in keys.items() if key in maps}
        if len(varying) == 1:
            for name, total in list(totals.items())[:MOST_PARAMETERS]:
                colours.setdefault(name, f"C{len(colours)}")
                others[0].plot(where[0], total, label=name, color=colours[name])
            others[0].set(xlabel=names[0], ylabel="total index", ylim=(-0.02, 1.02))
            others[0].legend(fontsize="small")
            continue
        for ax, (name, total) in zip(others, totals.items(), strict=False):
            size = min(60, 3e4 / len(dots))
            image = ax.scatter(*where, c=total, s=size, lw=0, vmin=0, vmax=1)
            figure.colorbar(image, label=f"total index of {name}")
            ax.set(xlabel=names[0], ylabel=names[1])
    return figure


def _columns(space: Space, table: pd.DataFrame) -> dict[str, np.ndarray]:
    """With each word as its place among its levels."""
    return {
        a.name: pd.Index(a.levels).get_indexer(table[a.name])
        if isinstance(a, Choice)
        else table[a.name].to_numpy()
        for a in space.axes
    }


def _corner(
    shown: Sequence[Axis],
    total: int,
    alone: Callable[[Axes, Axis], None],
    pair: Callable[[Axes, str, str], None],
) -> Figure:
    count = len(shown)
    side = max(2.0, 5 / count)
    figure, axes = grid(count, count, (1.1 * side, side), sharex="col")
    for (row, column), ax in np.ndenumerate(axes):
        if column > row:
            ax.remove()
            continue
        if column == row:
            alone(ax, shown[row])
            ax.set_yticks([])
        else:
            pair(ax, shown[column].name, shown[row].name)
            _mark(ax, "y", shown[row], outer=column == 0)
        _mark(ax, "x", shown[column], outer=row == count - 1)
    labelled: dict[str, Artist] = {}
    for ax in axes.diagonal():
        handles, labels = ax.get_legend_handles_labels()
        labelled |= dict(zip(labels, handles, strict=True))
    if labelled:
        figure.legend(labelled.values(), list(labelled), loc="upper right", fontsize="small")
    if count < total:
        figure.suptitle(f"{count} of the {total} parameters", fontsize="medium")
    return figure


def _mark(ax: Axes, side: str, axis: Axis, *, outer: bool) -> None:
    line = getattr(ax, f"{side}axis")
    low, high = np.sort(abs(line.get_data_interval()))
    if isinstance(axis, Choice):
        line.set_ticks(range(len(axis.levels)), list(map(plain, axis.levels)))
        ax.set(**{f"{side}lim": (-0.5, len(axis.levels) - 0.5)})
    elif axis.log and axis.low > 0 and high > 10 * low:
        ax.set(**{f"{side}scale": "log"})
    elif axis.knee and high > 100 * max(low, axis.knee):
        getattr(ax, f"set_{side}scale")("symlog", linthresh=axis.knee)
        line.get_major_locator().set_params(numticks=4)
        ends = np.array([axis.low, axis.high])
        ax.set(**{f"{side}lim": ends + (abs(ends) + axis.knee) * [-0.5, 0.5]})
    else:
        line.set_major_locator(MaxNLocator(3))
    line.set_label_text(plain(axis.name) * outer)
    line.set_tick_params(labelsize="small", label1On=outer)
