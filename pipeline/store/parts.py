"""The file in which a task leaves finished runs: one line that lists the arrays, then their bytes.

The line and each array have a CRC-32C. Unlike NumPy's archives this copies nothing, and processors
have an instruction for that CRC.
"""

import json
from collections.abc import Collection
from typing import Any, BinaryIO

import google_crc32c
import numpy as np
from numpy.typing import NDArray

from episweep.engines.base import Arrays


def write(file: BinaryIO, arrays: Arrays) -> None:
    """Of numbers, or of text of a fixed length."""
    contents = [_bytes(np.ascontiguousarray(array)) for array in arrays.values()]
    entries = [
        (name, array.dtype.str, array.shape, len(content), _crc(content))
        for (name, array), content in zip(arrays.items(), contents, strict=True)
    ]
    listing = json.dumps(entries).encode()
    file.write(b"%d %b\n" % (_crc(listing), listing))
    for content in contents:
        file.write(content.data)


def read(file: BinaryIO, names: Collection[str] = ()) -> dict[str, NDArray[Any]]:
    """Some of the arrays, or all. Raises ValueError if one is damaged, and KeyError if missing."""
    crc, listing = file.readline().rstrip().split(b" ", 1)
    if int(crc) != _crc(listing):
        raise ValueError("the list of arrays fails its CRC")
    arrays = {}
    for name, dtype, shape, size, crc in json.loads(listing):
        if names and name not in names:
            file.seek(size, 1)
            continue
        if _crc(content := np.fromfile(file, np.uint8, size)) != crc:
            raise ValueError(f"{name} fails its CRC")
        arrays[name] = content.view(dtype).reshape(shape)
    return {name: arrays[name] for name in names or arrays}


def _bytes(array: NDArray[Any]) -> NDArray[np.uint8]:
    return array.reshape(-1).view(np.uint8)


def _crc(content: Any) -> int:
    return int(google_crc32c.value(content))
