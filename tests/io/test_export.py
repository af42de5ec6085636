import csv
import json
from fractions import Fraction

import numpy as np
import pytest
import xarray as xr
from scanning.standard_map import expected_fli, scan

import jaxfli as jf
from jaxfli.indicators.state import FinalState
from jaxfli.io import export as exporting
from jaxfli.io import layout
from jaxfli.io.export import export
from jaxfli.io.store import open_store
from jaxfli.io.summary import summarize

NARROW = jf.Axis.centered("-1.5", "1e-25", 3)
REQUESTS = {
    "grid": {"grid": {"p": [1, -1, 0.25], "theta": jf.Axis(1, 2, 5)}},
    "one point": {"grid": {"theta": 1, "p": "0.5"}},
    "points": {"grid": jf.Points({"theta": [3, 1, 2]}, {"p": "-0.1"})},
    "narrow": {"grid": {"theta": NARROW, "p": "0.1"}, "precision": "double-double"},
}


@pytest.fixture(scope="module", params=REQUESTS)
def data(request, tmp_path_factory):
    return scan(**REQUESTS[request.param], store=tmp_path_factory.mktemp("export") / "out.zarr")


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(layout, "_BLOCK_SIZE", 2)
    monkeypatch.setattr(exporting, "_CSV_ROWS_AT_ONCE", 2)


def csv_rows(data, folder):
    export(data, folder / "out.csv")
    with (folder / "out.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_csv_rows_pair_each_start_with_its_value(data, tmp_path):
    rows = csv_rows(data, tmp_path)
    assert [float(row["fli"]) for row in rows] == data.fli.values.ravel().tolist()
    for row in rows:
        expected = expected_fli(float(row["theta"]), float(row["p"]))
        assert (float(row["fli"]), row["fli_status"]) == (pytest.approx(expected, abs=1e-10), "0")


def test_csv_keeps_exact_decimals(tmp_path):
    rows = csv_rows(scan(**REQUESTS["narrow"]), tmp_path)
    assert [Fraction(row["theta"]) for row in rows] == list(NARROW)
    assert len({row["fli"] for row in rows}) == 3


def test_csv_marks_unfinished_points(tmp_path, request):
    rows = csv_rows(open_store(request.path.parents[1] / "scanning" / "version1.zarr"), tmp_path)
    assert list(rows[0]) == ["theta", "p", "fli", "fli_status"]
    assert [(row["fli"], row["fli_status"]) for row in rows[14:28]] == [("nan", "6")] * 14


def test_csv_holds_no_formula(tmp_path):
    data = jf.scan(jf.StandardMap(1), {"theta": [-1], "p": -2}, {"=SUM(1,2)": jf.FLI(8)})
    (row,) = csv_rows(data, tmp_path)
    assert list(row) == ["theta", "p", "'=SUM(1,2)", "'=SUM(1,2)_status"]
    assert (row["theta"], row["p"]) == ("-1.0", "-2")


def test_netcdf_is_the_same_dataset(data, tmp_path):
    export(data, tmp_path / "out.nc")
    with xr.open_dataset(tmp_path / "out.nc") as copy:
        assert (set(copy.coords), copy.attrs) == (set(data.coords), data.attrs)
        for name, variable in data.variables.items():
            assert (copy[name].dims, copy[name].values.tolist()) == (
                variable.dims,
                variable.values.tolist(),
            )
        assert copy.fli_status.dtype == copy.fli_status.flag_values.dtype == np.uint8


def test_npz_holds_every_array_without_pickles(data, tmp_path):
    export(data, tmp_path / "out.npz")
    with np.load(tmp_path / "out.npz", allow_pickle=False) as copy:
        for name, variable in data.variables.items():
            assert copy[name].tolist() == variable.values.tolist()
        metadata = json.loads(copy["__metadata__"].item())
    assert metadata["attrs"] == data.attrs
    assert tuple(metadata["data_vars"]["fli"]["dims"]) == data.fli.dims


def test_export_replaces_a_file_only_when_asked(tmp_path):
    data, file = scan(), tmp_path / "out.csv"
    file.write_text("mine")
    refusals = {file: "exists", tmp_path / "out.xlsx": "format", tmp_path / "a/b.nc": "no folder"}
    for path, message in refusals.items():
        with pytest.raises(jf.InputError, match=message):
            export(data, path)
    assert file.read_text() == "mine"
    export(data, file, overwrite=True)
    assert file.read_text().startswith("theta,p,fli")
    assert list(tmp_path.iterdir()) == [file]


def test_indicator_with_several_entries_is_stored_resumed_and_exported(tmp_path):
    def run(**options):
        grid = {"theta": [0.25, 0.5, 1], "p": [0, 0.125]}
        return jf.scan(jf.StandardMap(1), grid, {"end": FinalState(1)}, tile_size=4, **options)

    store = tmp_path / "out.zarr"
    run(store=store)
    (store / "end/c.1.0.0").unlink()
    data = run(store=store).load()
    xr.testing.assert_identical(data, run())
    assert (data.end.dims, data.end_status.dims) == (("theta", "p", "end_index"), ("theta", "p"))
    assert summarize(data)["end"].counts[jf.Status.OK] == 6
    for row in csv_rows(data, tmp_path):
        theta, p, *end = (float(row[name]) for name in ("theta", "p", "end[0]", "end[1]"))
        assert end == pytest.approx([theta + p + np.sin(theta), p + np.sin(theta)], abs=1e-14)
