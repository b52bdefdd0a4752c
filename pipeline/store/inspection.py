"""A quick look for damage, which a sweep takes before it trusts what a store holds.

It decodes no results. Every chunk that should be there must be, and be as long as its header says.
The newest files, which a crash is likeliest to have harmed, are also read against their CRC: in all
but a large store, that is every file.
"""

import os
import struct
from collections.abc import Iterator
from pathlib import Path

import google_crc32c
import numpy as np

from episweep.errors import SweepError, counted
from episweep.store.group import Group, Unreadable
from episweep.store.results import detach
from episweep.store.snapshots import albums
from episweep.store.store import Store, root_attributes
from episweep.store.verify import label_damage, repair, verify
from episweep.variables import DONE, PENDING

READ_BYTES = 256_000_000
"""How much of a store is read against its CRCs."""

_HEADER = struct.Struct("<12xI")
"""Blosc's, which ends in the length of all but the CRC."""
_CRC = struct.Struct("<I")


def mend(path: Path) -> Iterator[str]:
    """For the holder of the lock: repair a store that looks damaged, and say what is being done."""
    if not root_attributes(path) or looks_sound(store := Store(path)):
        return
    yield f"{path} looks damaged; checking all of it."
    if not (found := verify(store)):
        return
    detach(path)
    repair(Store(path, writable=True), found)
    if not looks_sound(store := Store(path)) and (left := verify(store)):
        raise SweepError(f"{path} is damaged: {left[0].where} {left[0].what}")
    runs = len({(damage.engine, run) for damage in found for run in damage.runs.tolist()})
    more = f", and {counted(len(found) - 1, 'more fault')}" * (len(found) > 1)
    yield f"{found[0].where} {found[0].what}{more}. Mended, with {counted(runs, 'run')} to redo."


def looks_sound(store: Store) -> bool:
    """False if `verify` is likely to find something."""
    try:
        names = {name for group in store.groups.values() for name in _expected(store, group)}
        names.update(_listed(store))
        files = [(os.stat(file := f"{store.path}/{name}"), file) for name in names]  # noqa: PTH116
    except (Unreadable, FileNotFoundError):
        return False
    read = 0
    for status, file in sorted(files, key=lambda entry: -entry[0].st_mtime_ns):
        read += status.st_size
        if not _is_whole(file, status.st_size, read <= READ_BYTES):
            return False
    return not any(label_damage(store))


def _is_whole(path: str, size: int, thoroughly: bool) -> bool:
    with open(path, "rb", buffering=0) as file:  # noqa: PTH123
        content = file.readall() if thoroughly else file.read(_HEADER.size)
    if len(content) < _HEADER.size or _HEADER.unpack_from(content)[0] + _CRC.size != size:
        return False
    body, crc = content[: -_CRC.size], content[-_CRC.size :]
    return not thoroughly or _CRC.pack(google_crc32c.value(body)) == crc


def _listed(store: Store) -> Iterator[str]:
    """The engines' chunks that are there, such as those of blocks in which runs only failed."""
    for group in store.groups.values():
        for array in group.arrays.values():
            with os.scandir(store.path / array.path) as entries:
                yield from (f"{array.path}/{e.name}" for e in entries if e.name[:2] == "c.")


def _expected(store: Store, group: Group) -> Iterator[str]:
    """The chunks that finished runs and their statistics must have left."""
    status = group.status().ravel()
    waiting = [runs for runs, _ in store.work.unmerged(group.name)]
    in_parts = np.zeros(len(status), dtype=bool)
    in_parts[np.concatenate([np.arange(0), *waiting])] = True
    for block in group.blocks:
        here = slice(block.first, block.first + len(block))
        if (done := status[here] == DONE).any():
            for name in (*group.results, "algorithm_version", "checksum"):
                yield from group.files(name, block)
            for album in albums(group.grid, block.numbers()[done]).values():
                yield from (file for _, file in album.chunk_files(store.root))
        elif (status[here] == PENDING).all() and not in_parts[here].any():
            # Checksums are written before the status, but their runs are in parts until then.
            (checksums,) = group.files("checksum", block)
            if (store.path / checksums).exists():
                yield from group.files("status", block)
    seeds_done = group.get("seeds_done").ravel() if group.summaries else np.arange(0)
    for block in group.point_blocks:
        if (seeds_done[block.first : block.first + len(block)] > 0).any():
            for name in group.summaries:
                yield from group.files(name, block)
