"""What the VTU text in a model file claims. VTK would allocate that, or abort the process."""

import zlib
from base64 import b64decode
from itertools import accumulate, pairwise
from xml.etree import ElementTree

import numpy as np

BLOCK, MOST_COMPRESSION = 32768, 1032
"""VTK's bytes per block, and zlib's greatest ratio."""
WRITTEN = {
    "byte_order": "LittleEndian",
    "header_type": "UInt64",
    "compressor": "vtkZLibDataCompressor",
}


def is_plausible(text: str) -> bool:
    """Whether it is laid out as `Mesh.to_tree` writes it, with sizes that its length could hold."""
    if "<!" in text:  # Entities can name files, or expand without bound.
        return False
    try:
        root = ElementTree.fromstring(text)
        (piece,) = root.iter("Piece")
        rows = max(abs(int(piece.attrib[f"NumberOf{what}"])) for what in ("Points", "Cells"))
        arrays = [item for item in root.iter() if item.tag.endswith("Array") or item.get("format")]
        values = rows + sum(
            max(rows, int(array.get("NumberOfTuples", 0)))
            * abs(int(array.get("NumberOfComponents", 1)))
            for array in arrays
        )
        most = MOST_COMPRESSION * len(text)
        fits = values <= most and all(_is_sound(array, most) for array in arrays)
    except (ElementTree.ParseError, KeyError, TypeError, ValueError, zlib.error):
        return False
    return fits and WRITTEN.items() <= root.attrib.items()


def _is_sound(array: ElementTree.Element, most: int) -> bool:
    """Its header has the number of blocks, their size, the last one's, and each one's packed."""
    data = (array.text or "").strip()
    count, size, last = np.frombuffer(b64decode(data[:32], validate=True), "<u8").tolist()
    start = 32 + 4 * -(-8 * count // 3)
    packed = np.frombuffer(b64decode(data[32:start], validate=True), "<u8").tolist()
    whole = len(packed) == count and sum(packed) <= len(data)
    if whole and "offsets" in array.get("Name", ""):  # They give the length of another array.
        body, kind = b64decode(data[start:]), array.attrib["type"].lower()
        for a, b in pairwise([0, *accumulate(packed)]):
            block = zlib.decompressobj().decompress(body[a:b], BLOCK)
            whole &= bool(np.frombuffer(block, kind).max(initial=0) <= most)
    return array.get("format") == "binary" and whole and max(size, last) <= BLOCK
