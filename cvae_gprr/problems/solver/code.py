"""A user's function: the files that define it, and how any process imports it."""

import ast
import hashlib
import importlib
import importlib.util
import pkgutil
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import chdir, contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

from cvae_gprr.core.errors import InputError


@dataclass(frozen=True)
class Code:
    """One version of a function. Unlike the function, it can be sent to a worker."""

    name: str
    """Such as `rod.solve`."""
    folder: Path
    """Where it is imported from and called."""
    digest: str
    """Changes with its file, and with those of the user's own modules that it imports."""


def find(name: str, folder: Path) -> Code:
    """None of the user's code is run."""
    module = name.rpartition(".")[0]
    files = _sources(module, folder)
    if module not in files:
        raise InputError(
            f"data.function={name}, but there is no {module.replace('.', '/')}.py in {folder}, "
            "and no installed module of that name."
        )
    digest = hashlib.sha256(b"\0".join(files[key].read_bytes() for key in sorted(files)))
    return Code(name, folder, digest.hexdigest())


@contextmanager
def inside(folder: Path) -> Iterator[None]:
    """Imports and relative paths work as they do for a script in `folder`."""
    sys.path.insert(0, str(folder))
    try:
        with chdir(folder):
            yield
    finally:
        with suppress(ValueError):
            sys.path.remove(str(folder))


@lru_cache(maxsize=1)
def imported(code: Code) -> Callable[..., Any]:
    """The function as its files now define it. Call this `inside` the code's folder."""
    if find(code.name, code.folder) != code:
        raise InputError("its file was edited during the run")
    module, _, function = code.name.rpartition(".")
    files = _sources(module, code.folder)
    own = {name: path for name, path in files.items() if _in_folder(name, code.folder)}
    # A worker may hold an older version, and Python's bytecode misses an edit within one second.
    packages = {name.partition(".")[0] for name in own}
    for name in [name for name in sys.modules if name.partition(".")[0] in packages]:
        del sys.modules[name]
    for path in own.values():
        with suppress(OSError):
            Path(importlib.util.cache_from_source(str(path))).unlink()
    return getattr(importlib.import_module(module), function)


def _sources(module: str, folder: Path) -> dict[str, Path]:
    """The files of `module` and of all that it imports from `folder` or from its own package."""
    importlib.invalidate_caches()
    package = module.partition(".")[0]
    installed = None
    if not _in_folder(module, folder):
        with suppress(ImportError, ValueError):
            installed = importlib.util.find_spec(package)
    found: dict[str, Path] = {}
    pending = [module]
    while pending:
        wanted = pending.pop()
        top = wanted.partition(".")[0]
        spec = installed if installed and top == package else _spec(top, [str(folder)])
        for name, path in _files_along(wanted, spec):
            if name not in found:
                found[name] = path
                pending += [x for x in _imports(name, path) if x.partition(".")[0] != "cvae_gprr"]
    return found


def _in_folder(module: str, folder: Path) -> bool:
    return module in dict(_files_along(module, _spec(module.partition(".")[0], [str(folder)])))


def _spec(name: str, places: Iterable[str]) -> ModuleSpec | None:
    finders = filter(None, map(pkgutil.get_importer, places))
    return next(filter(None, (finder.find_spec(name) for finder in finders)), None)


def _files_along(module: str, spec: ModuleSpec | None) -> Iterator[tuple[str, Path]]:
    """The files of a, a.b and a.b.c, as far as they exist. `spec` is that of a."""
    parts = module.split(".")
    for depth, part in enumerate(parts):
        if spec and depth:
            spec = _spec(part, spec.submodule_search_locations or [])
        if spec and spec.origin and Path(spec.origin).is_file():
            yield ".".join(parts[: depth + 1]), Path(spec.origin)


def _imports(module: str, path: Path) -> Iterator[str]:
    """Every name that the file imports, in full. Some are modules."""
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    # A file that is compiled or broken still counts. Importing it will name any fault.
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):  # A relative import outside a package.
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{base}.{alias.name}" for alias in node.names)
