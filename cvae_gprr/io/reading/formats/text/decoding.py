"""The lines of a text file, whatever its compression and encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cvae_gprr.core import limits
from cvae_gprr.core.errors import InputError

LONGEST_LINE = 2**28
_BLOCK = 2**22
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def lines(path: Path, encoding: str) -> Iterator[str]:
    with _opened(path) as file, io.TextIOWrapper(file, encoding) as text:
        for line in text:
            yield line.strip("\ufeff\x1a\n")


def scan(path: Path, encoding: str | None) -> str:
    """Check the unpacked size, a block at a time, and find the encoding unless it is given.

    Digits are the same in every code page, so a wrong guess at one can only garble a name.
    """
    limits.check_bytes(path, path.stat().st_size)
    decoders = {name: codecs.getincrementaldecoder(name)() for name in ("utf-8", "cp1252")}
    size = line = 0
    with _opened(path) as file:
        while block := file.read(_BLOCK):
            if not size:
                encoding = encoding or _wide_encoding(path, block)
            size += len(block)
            limits.check_bytes(path, size)
            line = 0 if b"\n" in block or b"\r" in block else line + len(block)
            if line > LONGEST_LINE:
                raise InputError(f"{path} is too large: it has a line of over {line >> 20} MiB.")
            for name in [] if encoding or block.isascii() else list(decoders):
                try:
                    decoders[name].decode(block)
                except UnicodeDecodeError:
                    del decoders[name]
    return encoding or next(iter(decoders), "latin-1")


def _wide_encoding(path: Path, block: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if block.startswith(mark):
            return encoding
    block = block[: 2**20]
    even, odd = block[::2].count(0), block[1::2].count(0)
    if max(even, odd) >= len(block) / 3 and min(even, odd) <= len(block) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    controls = sum(block.count(code) for code in range(1, 9))
    if even or odd or controls > len(block) / 100:
        raise InputError(
            f"{path} is in an unknown format: it is not a text file. Export it as CSV, VTK or HDF5."
        )
    return None


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with path.open("rb") as file:
        start = file.read(6)
    if not start.startswith(b"PK\3\4"):
        opener = next((f for mark, f in _OPENERS.items() if start.startswith(mark)), open)
        with opener(path, "rb") as file:
            yield file
        return
    with zipfile.ZipFile(path) as archive:
        members = [m for m in archive.infolist() if not (m.is_dir() or "__MACOSX" in m.filename)]
        if len(members) != 1:
            raise InputError(f"{path} holds {len(members)} files. Unpack it first.")
        limits.check_bytes(path, members[0].file_size)
        with archive.open(members[0]) as member:
            yield member
