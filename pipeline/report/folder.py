"""The folder of a report: files of an earlier report are replaced, and no others."""

import os
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from episweep.errors import InputError

_LIST = ".episweep-report"
"""Names the files that are ours, one on a line."""


def refuse_inside(target: Path, store: Path) -> None:
    """A store holds only what its runs made."""
    if target.resolve().is_relative_to(store.resolve()):
        raise InputError(f"{target} lies in the store; name a place outside it with -o")


@contextmanager
def writing(target: Path) -> Iterator[None]:
    """Turn a place that cannot be written into a message."""
    try:
        yield
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"{target} cannot be written: {reason}. Name another with -o.") from None


@contextmanager
def replacing_report(folder: Path, names: Collection[str]) -> Iterator[Path]:
    """A scratch folder, whose files then take the place of the last report's.

    `names` are all that may be written.
    """
    with writing(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file, and is left as it is. Name a folder with -o.")
        ours = _listed(folder)
        if taken := [k for k in names if k not in ours and os.path.lexists(folder / k)]:
            raise InputError(
                f"{folder / taken[0]} is not part of an episweep report, and is left as it is. "
                "Name another folder with -o."
            )
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".draft-", dir=folder) as name:
            yield (scratch := Path(name))
            new = {file.name for file in scratch.iterdir()}
            _list(folder, ours | new)  # First, so that an interruption disowns no file.
            for file in new:
                (scratch / file).replace(folder / file)
            for file in ours - new:
                (folder / file).unlink()
            _list(folder, new)


def _listed(folder: Path) -> set[str]:
    with suppress(FileNotFoundError):
        listed = (folder / _LIST).read_text(encoding="utf-8", errors="replace").splitlines()
        return {file.name for file in folder.iterdir() if file.name in listed}
    return set()


def _list(folder: Path, names: Collection[str]) -> None:
    (folder / _LIST).write_text("".join(f"{name}\n" for name in sorted(names)), encoding="utf-8")
