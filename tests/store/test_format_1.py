"""A store of the first format opens, resumes and extends. The fixture must never be made anew.

It was interrupted: of the four seeds of kmc and of ssa, 0 is merged, 1 is in a part file, 2 has a
checkpoint, and 3 has not begun.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import xarray as xr

import episweep
from tests.support.sweeps import computed, varied


def test_it_opens_resumes_and_extends(command, run, tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "fixtures" / "format-1.zip", tmp_path)
    path = tmp_path / "sweep.zarr"
    assert command("verify", path)[0] == 0
    before = episweep.open_results(path).load()
    assert before["kmc"].status.squeeze().values.tolist() == [1, 0, 0, 0]

    # A mark in each checkpoint's first sample shows that the run went on from there.
    for checkpoint in path.glob(".work/checkpoints/*"):
        with np.load(checkpoint) as saved:
            state = dict(saved)
        (state["samples"][0] if "samples" in state else state["counts"])[0] = [100, 40, 4]
        np.savez(checkpoint, **state)
    resumed = run(path)
    assert computed(resumed)[-1] == 4
    for engine in ("kmc", "ssa"):
        counts = resumed[engine].counts.squeeze()
        assert counts.sel(time=0, state="I").values.tolist() == [14, 14, 40, 14]
        assert (counts.sum("state") == 144).all()

    extended = run(varied(json.loads(before.attrs["spec"]), {"k1": [1, 2]}))
    assert computed(extended)[-1] == 9
    for group, name in (
        ("kmc", "counts"),
        ("ssa", "counts"),
        ("ode", "fraction"),
        ("snapshots/L12", "snapshot"),
    ):
        old, new = before[group][name], extended[group][name].sel(k1=[2])
        assert old.notnull().any()
        xr.testing.assert_equal(new.where(old.notnull()), old)
    assert command("verify", path)[0] == 0
