"""How each array of a store is encoded, and its chunks to and from bytes.

This is plain Zarr v3. The library takes a millisecond or two for each array that it creates, reads
or writes, however small, and copies a large one several times.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
import zarr
from numcodecs import Blosc, VLenUTF8
from numpy.typing import NDArray

from episweep.store.files import together
from episweep.variables import Variable

Node = dict[str, Any]
"""The content of a `zarr.json`."""
Put = Callable[[str, bytes], None]
"""Writes a file, by its path within a store."""

_KEYS = {"name": "default", "configuration": {"separator": "."}}
_CRC_BYTES = 4
_WORTH_THREADS = 4_000_000
"""In bytes."""


def array_node(
    variable: Variable, dims: Sequence[str], shape: Sequence[int], chunks: Sequence[int]
) -> Node:
    """Of an array that xarray reads as NaN until it is written, with a CRC in each chunk."""
    attributes = {"long_name": variable.long_name, "units": variable.units, **variable.attrs}
    if variable.fill in (-1, 255):
        attributes["_FillValue"] = variable.fill
    data_type = "string" if variable.dtype == "str" else variable.dtype
    fill = np.array(variable.fill, variable.dtype).item()
    return {
        "shape": list(map(int, shape)),
        "data_type": data_type,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(map(int, chunks))}},
        "chunk_key_encoding": _KEYS,
        "fill_value": fill if fill == fill else "NaN",
        "codecs": _codecs(data_type),
        "attributes": attributes,
        **({"dimension_names": list(dims)} if dims else {}),
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
    }


def _codecs(data_type: str) -> list[dict[str, Any]]:
    size = 1 if data_type == "string" else np.dtype(data_type).itemsize
    first: dict[str, Any] = {"name": "bytes"}
    if data_type == "string":
        first = {"name": "vlen-utf8", "configuration": {}}
    elif size > 1:
        first["configuration"] = {"endian": "little"}
    packing = {
        "typesize": size,
        "cname": "lz4" if "float" in data_type else "zstd",
        "clevel": 1,
        "shuffle": "shuffle" if size > 1 else "bitshuffle",
        "blocksize": 0,
    }
    return [first, {"name": "blosc", "configuration": packing}, {"name": "crc32c"}]


class Array:
    """One of a store's, at `path` within it. Zarr handles one that is encoded otherwise."""

    def __init__(self, store: Path, path: str, node: Node) -> None:
        self.store, self.path, kind = store, path, node["data_type"]
        self.shape: tuple[int, ...] = tuple(node["shape"])
        self.chunks: tuple[int, ...] = tuple(node["chunk_grid"]["configuration"]["chunk_shape"])
        self.dims: tuple[str, ...] = tuple(node.get("dimension_names") or ())
        self.is_ours = node["chunk_key_encoding"] == _KEYS and node["codecs"] == _codecs(kind)
        self.dtype: np.dtype[Any]
        if self.is_ours:
            self.dtype = np.dtype("T") if kind == "string" else np.dtype(kind).newbyteorder("<")
            self.fill_value = np.array(node["fill_value"], self.dtype)[()]
            packing = node["codecs"][1]["configuration"]
            self._packer = Blosc(packing["cname"], packing["clevel"], Blosc.AUTOSHUFFLE)
        else:
            self._foreign = zarr.open_array(store, path=path, mode="r")
            self.dtype, self.fill_value = self._foreign.dtype, self._foreign.fill_value

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def files(self, where: Sequence[slice]) -> list[str]:
        """Those within the store that hold a part of the array."""
        return [file for file, _, _ in self._overlaps(self._spans(where))]

    def read(self, where: Sequence[slice] = ()) -> NDArray[Any]:
        """A part of the array. Raises ValueError or RuntimeError if a chunk is damaged."""
        if not self.is_ours:
            return np.asarray(self._foreign[tuple(where) or ...])
        spans = self._spans(where)
        values = np.empty(tuple(map(len, spans)), self.dtype)

        def fetch(overlap: tuple[str, tuple[slice, ...], tuple[slice, ...]]) -> None:
            file, in_chunk, in_part = overlap
            try:
                values[in_part] = self._decoded((self.store / file).read_bytes())[in_chunk]
            except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
                values[in_part] = self.fill_value

        if values.nbytes > _WORTH_THREADS:
            together(fetch, self._overlaps(spans))
        else:
            list(map(fetch, self._overlaps(spans)))
        return values

    def write(self, where: Sequence[slice], values: NDArray[Any], put: Put) -> None:
        """Replace some whole chunks."""
        if not self.is_ours:
            zarr.open_array(self.store, path=self.path, mode="r+")[tuple(where) or ...] = values
            return
        for file, in_chunk, in_part in self._overlaps(self._spans(where)):
            chunk = np.asarray(values[in_part])
            if chunk.shape != self.chunks:  # Zarr's chunks keep their shape at the far edges.
                chunk = np.full(self.chunks, self.fill_value, self.dtype)
                chunk[in_chunk] = values[in_part]
            chunk = np.ascontiguousarray(chunk, self.dtype)
            plain = VLenUTF8().encode(chunk.astype(object)) if self.dtype.kind == "T" else chunk
            packed = self._packer.encode(plain)
            put(file, packed + _crc(packed))

    def _decoded(self, content: bytes) -> NDArray[Any]:
        packed = content[:-_CRC_BYTES]
        if not packed or _crc(packed) != content[-_CRC_BYTES:]:
            raise ValueError("a chunk fails its CRC")
        plain = self._packer.decode(packed)
        if self.dtype.kind == "T":
            return np.reshape(VLenUTF8().decode(plain), self.chunks)
        return np.frombuffer(plain, self.dtype).reshape(self.chunks)

    def _spans(self, where: Sequence[slice]) -> list[range]:
        sides = itertools.zip_longest(self.shape, where, fillvalue=None)
        return [range(length or 0)[part or slice(None)] for length, part in sides]

    def _overlaps(
        self, spans: Sequence[range]
    ) -> Iterator[tuple[str, tuple[slice, ...], tuple[slice, ...]]]:
        """Each chunk that a part touches: its file, and what they share, as places in each."""
        for cuts in itertools.product(*map(_cuts, spans, self.chunks)):
            index, in_chunk, in_part = zip(*cuts, strict=True) if cuts else ((), (), ())
            key = ".".join(["c", *map(str, index)])
            if not self.is_ours:
                key = self._foreign.metadata.encode_chunk_key(index)
            yield f"{self.path}/{key}", in_chunk, in_part


def _cuts(span: range, size: int) -> Iterator[tuple[int, slice, slice]]:
    """The same along one axis, with the chunk's number for its file."""
    for index in range(span.start // size, math.ceil(span.stop / size)) if span else ():
        low, high = max(span.start, index * size), min(span.stop, (index + 1) * size)
        in_chunk = slice(low - index * size, high - index * size)
        yield index, in_chunk, slice(low - span.start, high - span.start)


def _crc(content: bytes) -> bytes:
    return int(google_crc32c.value(content)).to_bytes(_CRC_BYTES, "little")
