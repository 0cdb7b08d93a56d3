"""What the parts of a model share: they can be written as a tree of arrays and read back."""

from dataclasses import dataclass, fields
from typing import Any, ClassVar, dataclass_transform

from cvae_gprr.core import limits
from cvae_gprr.core.tree import Tree


@dataclass_transform(eq_default=False)
class Part:
    """A dataclass of NumPy arrays, plain values and other parts.

    The `kind` of a subclass and the names of its fields are in users' model files, so changing one
    needs a new format version.
    """

    kinds: ClassVar[dict[str, type["Part"]]] = {}
    kind: ClassVar[str]

    def __init_subclass__(cls, kind: str | None = None) -> None:
        dataclass(cls, eq=False, repr=False)
        if kind is not None:
            cls.kind = kind
            Part.kinds[kind] = cls

    def to_tree(self) -> Tree:
        own = fields(self)  # type: ignore[arg-type]
        return {
            "kind": self.kind,
            "arguments": {f.name: stored(getattr(self, f.name)) for f in own},
        }


def stored(item: Any) -> Any:
    if isinstance(item, list | tuple) and item and isinstance(item[0], Part):
        return {"kind": "list", "items": {str(i): part.to_tree() for i, part in enumerate(item)}}
    return item.to_tree() if isinstance(item, Part) else item


def restored(item: Any) -> Any:
    """The inverse of `stored`."""
    if not (isinstance(item, dict) and "kind" in item):
        return item
    if item["kind"] == "list":
        return [restored(item["items"][str(i)]) for i in range(len(item["items"]))]
    arguments = item["arguments"]
    # No array bounds these two, and a prediction would allocate by them.
    if arguments.get("rank", 0) > limits.MAX_SNAPSHOTS:
        raise ValueError(f"it claims a rank of {arguments['rank']:,}")
    limits.check_count("latent draws", arguments.get("draws", 0), limits.MAX_DRAWS)
    return Part.kinds[item["kind"]](**{key: restored(x) for key, x in arguments.items()})
