"""What a user asks for: a study, from a spec or a store, and where its results go."""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from episweep.errors import InputError
from episweep.store.files import locate
from episweep.store.store import Store, guarded
from episweep.study import Study, load_study
from episweep.study.joining import shared_terms
from episweep.study.loading import Source


def request(
    source: Source, store: str | os.PathLike[str] | None = None, overrides: Sequence[str] = ()
) -> tuple[Study, Path]:
    """By default, a store is its own target, and a spec's is named after it in this folder."""
    if isinstance(source, str | os.PathLike) and _is_store(Path(source)):
        default = Path(source)
        with guarded(default):
            study = Store(default).study
        if overrides:
            study = load_study(study.spec.resolved(), overrides, study.tile)
    else:
        study = load_study(source, overrides)
        default = Path(f"{study.name}.zarr")
        if isinstance(source, Mapping):
            # Specs that could share a store get the same name, and others another.
            terms = json.dumps(shared_terms(study), sort_keys=True).encode()
            default = Path(f"sweep-{hashlib.sha256(terms).hexdigest()[:8]}.zarr")
    if store is not None and "://" in str(store):
        raise InputError(f"{store}: a store is a folder on a file system, not a URL")
    return study, default if store is None else Path(store).expanduser()


def _is_store(path: Path) -> bool:
    try:
        return path.suffix == ".zarr" or (locate(path) / "zarr.json").exists()
    except (OSError, ValueError):
        return False
