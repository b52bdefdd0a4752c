"""Listings that lag behind other machines' writes, as on NFS, by a mock of `os.scandir`."""

import os
from contextlib import nullcontext
from pathlib import Path

import pytest

import episweep
from episweep.store import writer
from episweep.store.work import WorkFolder
from tests.support.sweeps import assert_same, varied

STUDY = varied(engines=["ssa"])


@pytest.fixture
def hide(monkeypatch):
    """Leaves files out of every listing from then on."""
    scandir = os.scandir

    def hide(hidden):
        def lagging(folder):
            if isinstance(folder, int):
                return scandir(folder)
            with scandir(folder) as entries:
                return nullcontext([entry for entry in entries if not hidden(Path(entry.path))])

        monkeypatch.setattr(os, "scandir", lagging)

    return hide


def test_parts_that_no_listing_shows_are_merged(run, hide):
    expected = run(STUDY, "plain.zarr")
    hide(lambda file: file.suffix == ".part")
    assert_same(run(STUDY), expected)


def test_chunks_that_no_listing_shows_are_read(run, hide, tmp_path):
    expected = run(STUDY)
    hide(lambda file: file.parent.name == "counts")
    assert_same(episweep.open_results(tmp_path / "sweep.zarr").load(), expected)


@pytest.mark.parametrize("harm", [Path.unlink, lambda file: file.write_bytes(b"")])
def test_a_part_that_never_comes_is_an_error(run, monkeypatch, harm):
    write = WorkFolder.write_part

    def badly(work, *arguments):
        harm(work.parts / (name := write(work, *arguments)))
        return name

    with monkeypatch.context() as patch:
        patch.setattr(WorkFolder, "write_part", badly)
        patch.setattr(writer, "PATIENCE", 0.3)
        with pytest.raises(episweep.SweepError, match="reported 12 runs"):
            run(STUDY)
    assert (run(STUDY)["ssa"].status == 1).all()
