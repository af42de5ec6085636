import csv
import json
import math
from pathlib import Path

import pytest

from jaxfli import ComputationError, __version__
from jaxfli.cli import COMMANDS, examples


def test_orbit_prints_decimal_strings_that_match_the_reference(jaxfli):
    code, out, _ = jaxfli("orbit quickstart L1 --json")
    orbit = json.loads(out)
    assert code == 0
    assert {type(value) for value in [*orbit["state"].values(), orbit["period"]]} == {str}
    # From heyoka in 113-bit arithmetic.
    assert float(orbit["state"]["x"]) == pytest.approx(0.9265409702020928, abs=1e-11)
    assert float(orbit["period"]) == pytest.approx(2.917745924661811, abs=1e-11)
    assert orbit["multiplier"] == pytest.approx(2087.6850161)
    assert orbit["period"] in jaxfli("orbit quickstart L1").out


def test_a_printed_example_is_a_config(jaxfli):
    assert "quickstart" in jaxfli("examples").out
    Path("mine.toml").write_text(jaxfli("examples quickstart").out)
    assert jaxfli("orbit mine.toml L1").out == jaxfli("orbit quickstart L1").out != ""


@pytest.mark.parametrize(
    ("flags", "file", "start"),
    [
        ("", "shear.png", b"\x89PNG"),
        ("-o b/a.svg", "b/a.svg", b"<?xm"),
    ],
)
def test_plot_draws_a_store_and_may_draw_over_its_own_picture(jaxfli, store, flags, file, start):
    assert jaxfli(f"plot {store} {flags}") == (0, f"{file}\n", "")
    first = Path(file).read_bytes()
    assert first.startswith(start)
    assert jaxfli(f"plot {store} {flags} --set plot.title=2024").code == 0
    assert Path(file).read_bytes() != first


def test_plot_replaces_another_programs_file_only_when_asked(jaxfli, store):
    Path("a.png").write_text("not ours")
    assert jaxfli(f"plot {store} -o a.png").code == 2
    assert Path("a.png").read_text() == "not ours"
    assert jaxfli(f"plot {store} -o a.png --overwrite").code == 0


def test_info_gives_the_counts_as_json(jaxfli, store):
    found = json.loads(jaxfli(f"info {store} --json").out)
    assert (found["sizes"], found["computed"]) == ({"theta": 3, "p": 5}, 15)
    assert found["indicators"]["fli"]["counts"]["ok"] == 15


def test_export_writes_a_row_for_each_point_and_keeps_an_existing_file(jaxfli, store):
    assert jaxfli(f"export {store}").out == "shear.csv\n"
    rows = csv.DictReader(Path("shear.csv").read_text().splitlines())
    assert [float(row["fli"]) for row in rows] == pytest.approx([math.log(61) / 2] * 15)
    assert jaxfli(f"export {store} -o shear.csv").code == 2
    assert jaxfli(f"export {store} shear.csv --overwrite").code == 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("scna quickstart", "Did you mean 'scan'?"),
        ("scan", "CONFIG"),
        ("--verison", "Did you mean '--version'?"),
        ("scan shear.toml --overwite", "Did you mean '--overwrite'?"),
        ("scan shear.toml extra", "unexpected argument 'extra'"),
        ("scan shear.toml --threads 0", "whole number"),
        ("scan shear.toml --workers 2 --threads 2", "not allowed with"),
        ("scan shear.toml -o a.png", "name it like a.zarr"),
        ("scan absent.toml", "no such file"),
        ("scan shear.zarr", "is a folder"),
        ("orbit quickstart L7", "L1, L2, L3"),
        ("orbit shear.toml L1", "no named orbits"),
        ("examples quikstart", "Did you mean 'quickstart'?"),
        ("info absent.zarr", "there is no store"),
        ("plot shear.toml", "not a jaxfli store"),
        ("plot shear.zarr -o a.gif", ".png, .pdf or .svg"),
        ("plot shear.zarr -o shear.toml/a.png", "cannot write"),
        ("plot shear.zarr --set grid.p.n=9", "only keys of [plot]"),
        ("plot shear.zarr --set plot.indicators=flii", "shear.zarr: plot.indicators: unknown"),
        ("export shear.zarr a.xlsx", ".csv, .nc or .npz"),
    ],
)
def test_bad_input_gets_one_line_and_exit_2(jaxfli, store, line, message):
    code, out, err = jaxfli(line)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_a_failed_computation_exits_1(jaxfli, monkeypatch):
    def fail(args):
        raise ComputationError("it diverged.")

    monkeypatch.setattr(examples, "run", fail)
    assert jaxfli("examples") == (1, "", "it diverged.\n")


def test_escape_codes_in_a_config_do_not_reach_the_terminal(jaxfli):
    Path("a.toml").write_text('[system]\nname = "cr3bp"\n"\\u001b[2J" = 1\n')
    assert r"system.\x1b[2J: unknown key" in jaxfli("orbit a.toml L1").err


def test_help_and_version_go_to_stdout(jaxfli):
    assert jaxfli("--version") == (0, f"jaxfli {__version__}\n", "")
    for command in COMMANDS:
        assert command in jaxfli("--help").out
        assert jaxfli(f"{command} --help").out.startswith(f"usage: jaxfli {command}")
