"""What each reader of meshes gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

Blocks = list[tuple[str, Any]]
"""PyVista data sets, each with its name."""


@dataclass(frozen=True)
class Series:
    """A file without times is a series of one."""

    times: Sequence[float]
    step: Callable[[int], Blocks]


def single(blocks: Blocks) -> Series:
    return Series([0.0], lambda _: blocks)
