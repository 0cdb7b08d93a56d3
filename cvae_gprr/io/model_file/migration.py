"""The trees of model files of versions 1 and 2, as version 3 has them."""

from itertools import pairwise
from typing import Any

import numpy as np

from cvae_gprr.core.tree import Tree

_SIZES = ("inputs", "hidden", "n_parameters", "width", "depth")
"""Arguments from which a network was built. Its weights say the same."""


def migrated(tree: Tree) -> Tree:
    scalers = {key: _part(tree[key]) for key in ("parameter_scaler", "coordinate_scaler")}
    fields = {key: _field(field) for key, field in tree["fields"].items()}
    return {"levels": [], "region": None, "cells": None} | tree | scalers | {"fields": fields}


def _made(kind: str, **arguments: Any) -> Tree:
    return {"kind": kind, "arguments": arguments}


def _field(tree: Tree) -> Tree:
    scaler, bands = _part(tree["scaler"])["arguments"], tree["bands"]
    if bands and "kind" not in bands:
        profiles = {key: _part(_made("profile", **bands[key])) for key in ("noise", "field")}
        bands = _made("twin_bands", **bands | profiles | {"twin": _member(bands["twin"])})
    return _made(
        "field",
        scaler=_made("scaler", **{key: x.reshape(()) for key, x in scaler.items()}),
        predictor=_member(tree["predictor"]),
        bands=_part(bands),
        summary=_summary(tree["summary"]),
    )


def _summary(tree: Tree) -> Tree:
    tree = {key: value for key, value in tree.items() if key != "steps"}
    if held := tree.get("held_out"):
        held |= {name: _made("example", **case) for name, case in held.pop("cases").items()}
    records = {key: _made(key, **x) for key, x in tree.items() if isinstance(x, dict)}
    return _made("summary", **tree | records)


def _member(tree: Tree | None) -> Any:
    if tree and "members" in tree:
        items = {key: _member(one) for key, one in tree["members"].items()}
        return _made("blend", members={"kind": "list", "items": items}, weights=tree["weights"])
    return _part(_made("predictor", **tree) if tree and "kind" not in tree else tree)


def _part(tree: Any) -> Any:
    if not (isinstance(tree, dict) and "kind" in tree):
        return tree
    if (kind := tree["kind"]) == "list":
        return {"kind": kind, "items": {key: _part(one) for key, one in tree["items"].items()}}
    arguments = {key: _part(x) for key, x in tree["arguments"].items()}
    if kind == "scaler":
        arguments["knees"] = np.zeros_like(arguments["low"])
    if kind in ("modulated", "pointwise", "discrete", "conditional_prior") and "weights" in tree:
        weights = _weights(kind, arguments, tree["weights"])
        dropped = (*_SIZES, "rank") if kind == "modulated" else _SIZES
        kept = {key: x for key, x in arguments.items() if key not in dropped}
        arguments = {key: x.astype(float) if hasattr(x, "astype") else x for key, x in kept.items()}
        arguments["weights"] = {key: x.astype(float) for key, x in weights.items()}
    return _made(kind, **arguments)


def _weights(kind: str, given: Tree, weights: Tree) -> Tree:
    """Version 1 holds ReLU layers as one flat array: a matrix [W | b] for each, end to end."""
    if kind == "modulated":
        inputs = given["n_parameters"] + given["rank"] + 1
        shapes = weights["biases"].shape, weights["case_first"].shape[1]
        if shapes != ((given["depth"], given["width"]), inputs):
            raise ValueError("a network claims more weights than the file holds")
        return weights
    outputs = 2 * (len(given["points"]) if kind == "discrete" else given.get("rank", 1))
    sizes = list(
        pairwise([given.get("inputs") or given["n_parameters"], *given["hidden"], outputs])
    )
    counts = [(a + 1) * b for a, b in sizes]
    if sum(counts) != sum(x.size for x in weights.values()):
        claim = f"a rank of {given['rank']:,} and " if "rank" in given else ""
        raise ValueError(f"a network claims {claim}more weights than the file holds")
    if (flat := weights.get("network.weights")) is None:
        return weights
    weights = {}
    for i, piece in enumerate(np.split(flat, np.cumsum(counts)[:-1])):
        matrix, layer = piece.reshape(sizes[i][1], -1), f"network.layers.{i}"
        weights |= {f"{layer}.weight": matrix[:, :-1], f"{layer}.bias": matrix[:, -1]}
    return weights
