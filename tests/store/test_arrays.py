"""Our own reading and writing of Zarr's format, against the library's."""

import json

import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal

import episweep
from episweep.store.arrays import Array
from episweep.store.draft import Draft
from episweep.store.store import Store
from episweep.variables import Variable
from tests.support.sweeps import assert_same, varied

FILLS = {"float64": np.nan, "float32": np.nan, "int32": -1, "int8": 0, "uint8": 255, "str": ""}


@pytest.mark.parametrize(("dtype", "fill"), FILLS.items())
@pytest.mark.parametrize(("shape", "chunks"), [((5, 7), (2, 3)), ((), ()), ((3, 0), (2, 1))])
def test_each_reads_what_the_other_wrote(tmp_path, dtype, fill, shape, chunks):
    draft, variable = Draft(tmp_path), Variable("x", dtype=dtype, fill=fill)
    draft.add_group("a/b", {})
    draft.add_array("a/b/x", variable, "yx"[: len(shape)], shape, chunks)
    draft.finish({})
    ours = Array(tmp_path, "a/b/x", node := draft.nodes["a/b/x"])
    theirs = zarr.open_consolidated(tmp_path, mode="r+")["a/b/x"]
    assert ours.is_ours
    assert json.loads(json.dumps(theirs.metadata.to_dict())) == node
    assert_array_equal(ours.read(), theirs[...])

    first, second = np.random.default_rng(0).integers(1, 99, (2, *shape)).astype(dtype)
    where = (slice(2, 6),)[: len(shape)]
    theirs[...] = first
    assert_array_equal(ours.read(), first)
    draft.write("a/b/x", np.asarray(np.asarray(second)[where]), *where)
    assert_array_equal(theirs[...], np.concatenate([first[:2], second[2:]]) if shape else second)
    across = (slice(1, 4), slice(2, 7))[: len(shape)]
    assert_array_equal(ours.read(across), theirs[across or ...])


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")
def test_a_copy_made_by_xarray_opens_and_extends(run, tmp_path):
    study, more = (varied(engines=["ssa"], seeds=seeds) for seeds in (2, 3))
    expected = run(study, "first.zarr")
    tree = xr.open_datatree(tmp_path / "first.zarr", engine="zarr", mask_and_scale=False)
    tree.to_zarr(copy := tmp_path / "copy.zarr")
    assert not Store(copy).groups["ssa"].arrays["counts"].is_ours
    assert_same(episweep.open_results(copy).load(), expected)
    assert_same(run(more, "copy.zarr"), run(more, "first.zarr"))
