"""What each reader of meshes gives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

Blocks = list[tuple[str, Any]]
"""PyVista data sets, each with its name."""


@dataclass(frozen=True)
class Series:
    """A file without times is a series of one."""

    times: Sequence[float]
    step: Callable[[int], Blocks]
    merged: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The vectors that the reader made up, each with the file's own names for its components."""


def single(blocks: Blocks) -> Series:
    return Series([0.0], lambda _: blocks)
