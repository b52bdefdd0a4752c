"""The files in which finished runs wait to be merged."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from episweep.store.work import WorkFolder, load
from tests.support.sweeps import assert_same, varied

ARRAYS = {
    "runs": np.arange(3),
    "counts": np.arange(24, dtype=np.int32).reshape(4, 2, 3).T,
    "nothing": np.zeros((3, 0)),
    "failure": np.array(["", "λ is\nnegative", "x"]),
    "status": np.ones(3, dtype=np.int8),
}


@pytest.fixture
def part(tmp_path):
    (work := WorkFolder(tmp_path, "")).prepare()
    return work.parts / work.write_part("ssa", ARRAYS)


@pytest.mark.parametrize("names", [(), ("runs", "status")])
def test_arrays_come_back(part, names):
    loaded = load(part, names)
    assert [*loaded] == [*(names or ARRAYS)]
    for name, array in loaded.items():
        assert_array_equal(array, ARRAYS[name], strict=True)


def test_any_cut_or_altered_byte_is_noticed(part):
    whole = part.read_bytes()
    for k in range(len(whole)):
        for content in (whole[:k], whole[:k] + bytes([whole[k] ^ 1]) + whole[k + 1 :]):
            part.write_bytes(content)
            assert load(part) is None


def test_the_archives_of_earlier_versions_are_merged(run, monkeypatch):
    def archive(work, engine, arrays):
        np.savez(work.parts / f"{engine}.{arrays['runs'][0]}.npz", **arrays)
        return "unlisted"

    expected = run(study := varied(engines=["ssa"]), "plain.zarr")
    monkeypatch.setattr(WorkFolder, "write_part", archive)
    assert_same(run(study), expected)
