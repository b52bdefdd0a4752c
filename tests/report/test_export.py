import csv

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from episweep.report import export
from tests.report.test_report import OWN


def test_a_csv_has_a_row_for_each_point(study, command, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "_SLAB", 8)
    assert command("export", study.path("migration"), "-o", "summary.csv")[0] == 0
    table = pd.read_csv(tmp_path / "summary.csv")
    assert table["engine"].value_counts().to_dict() == {"kmc": 16, "ssa": 4, "ode": 2}
    kmc = table[table["engine"] == "kmc"].set_index(["k3", "d", "L"]).to_xarray()
    stored = study("migration")["kmc"].to_dataset().squeeze().sel(state="I")
    np.testing.assert_allclose(kmc["qs_mean_I"], stored["qs_mean"], rtol=1e-10)
    np.testing.assert_allclose(kmc["qs_mean_I_stderr"], stored["qs_stderr"], rtol=1e-10)
    ode = table[table["engine"] == "ode"]
    np.testing.assert_allclose(ode["r0"], 4)
    assert ode["d"].isna().all()


def test_a_csv_holds_no_formula_and_keeps_other_scripts(run, command, tmp_path):
    run(OWN | {"parameters": {"β": 0.1}})
    assert command("export", "sweep.zarr", "-o", "summary.csv")[0] == 0
    text = (tmp_path / "summary.csv").read_text(encoding="utf-8")
    header, row = csv.reader(text.splitlines())
    assert header[:5] == ["\ufeffengine", "β", "seeds_done", "end_fraction_Б", "end_fraction_兔"]
    assert float(row[4]) == pytest.approx(0.1 * np.exp(0.1))
    assert not [cell for cell in header + row if cell.startswith(tuple("=+-@"))]


@pytest.mark.parametrize("name", ["pulse", "outbreaks"])
def test_netcdf_holds_all_that_the_store_does(study, command, tmp_path, name):
    assert command("export", study.path(name), "-o", "all.nc")[0] == 0
    with xr.open_datatree(tmp_path / "all.nc", engine="h5netcdf") as copy:
        assert copy.attrs["spec"] == study(name).attrs["spec"]
        for path, node in study(name).subtree_with_keys:
            assert set(copy[path].variables) == set(node.variables)
            for variable, values in node.variables.items():
                kind = object if values.dtype.kind == "T" else values.dtype
                np.testing.assert_array_equal(
                    copy[path][variable].values, values.values.astype(kind)
                )


@pytest.mark.parametrize("name", ["a.csv", "a.nc"])
def test_only_an_earlier_export_is_replaced(study, command, tmp_path, name):
    arguments = ("export", study.path("equations"), "-o", name)
    (tmp_path / name).write_text("engine,mine\n")
    code, _, err = command(*arguments)
    assert (code, "left as it is" in err) == (2, True)
    assert (tmp_path / name).read_text() == "engine,mine\n"
    (tmp_path / name).unlink()
    assert [command(*arguments)[0] for _ in range(2)] == [0, 0]
    assert [file.name for file in tmp_path.iterdir()] == [name]


def test_other_formats_are_refused(study, command):
    code, _, err = command("export", study.path("equations"), "-o", "a.xlsx")
    assert (code, "end the name in .csv" in err) == (2, True)
