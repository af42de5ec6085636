import csv
import json
from fractions import Fraction
from pathlib import Path

import pytest
from truth import REFERENCE

from jaxfli.cli import main

P = Fraction(REFERENCE["standard_map_homoclinic"]["p"])
MAP = "standard-map-connections"
SMALL = "--set grid.theta={min=3,max=3.3,n=30} --set grid.p={min=1.7,max=1.9,n=30}"


@pytest.fixture
def jaxfli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxfli.engines.cache.use_disk_cache", lambda: None)
    return lambda line: (main(line.split()), *capsys.readouterr())


@pytest.mark.parametrize(
    ("settings", "free"),
    [
        ("", ["theta", "p"]),
        ("--set grid=none", ["theta", "p"]),
        ("--set grid.theta=pi", ["p"]),
        (
            "--set grid={theta='pi'} --set connection.guess={p=1.8} --set connection.from=none",
            ["p"],
        ),
        ("--set orbits.saddle={guess=[0.1,0]} --set connection.to=saddle", ["theta", "p"]),
    ],
)
def test_the_free_coordinates_are_the_axes_or_else_the_guess(jaxfli, settings, free):
    code, out, _ = jaxfli(f"refine {MAP} --json {settings}")
    found = json.loads(out)
    assert (code, list(found["point"]), found["converged"]) == (0, free, True)
    assert abs(Fraction(found["point"]["p"]) - P) < found["error"] < 1e-12
    assert found["evaluations"] > 0


def test_a_guess_may_name_a_parameter(jaxfli):
    held = f"--set grid={{theta='pi',p={float(P)}}} --set connection.guess={{k=1.01}}"
    code, out, _ = jaxfli(f"refine {MAP} --json {held} --set connection.method=newton -o k.png")
    assert code == 0
    assert abs(Fraction(json.loads(out)["point"]["k"]) - 1) < 1e-13


def test_a_failure_prints_its_best_point_says_why_and_exits_1(jaxfli):
    code, out, err = jaxfli(f"refine {MAP} --json --set connection.guess.p=0.1 -o failed.png")
    assert (code, json.loads(out)["converged"], json.loads(out)["point"]["p"]) == (1, False, "0.1")
    assert "flat" in err


def test_the_orbit_of_a_connection_is_drawn(jaxfli):
    code, out, _ = jaxfli("refine sun-jupiter-connections -o orbit.svg")
    assert (code, out.split()[1][:14]) == (0, "1.041239777351")
    for word in ("forward", "backward", "forbidden", "periodic orbit", "body", "evaluations"):
        assert word in Path("orbit.svg").read_text()


def test_connections_go_to_a_table_a_file_and_a_picture(jaxfli):
    code, out, _ = jaxfli(
        f"connections {MAP} {SMALL} --set connection.time=6 -o c.csv --plot c.png"
    )
    (row,) = csv.DictReader(Path("c.csv").read_text().splitlines())
    assert (code, row["p"] in out, Path("c.png").exists()) == (0, True, True)
    assert abs(Fraction(row["p"]) - P) < 1e-13
    assert (row["time_from"], row["time_to"]) == ("-4.0", "4.0")
    assert jaxfli(f"connections {MAP} -o c.csv")[0] == 2


def test_a_grid_with_no_connection_gives_an_empty_table(jaxfli):
    island = f"connections {MAP} {SMALL} --set grid.p={{min=0,max=0.2,n=30}}"
    assert jaxfli(f"{island} --json")[:2] == (0, "[]\n")
    assert len(jaxfli(island)[1].splitlines()) == 1


def test_ridges_of_a_store_go_to_a_csv_file(jaxfli):
    jaxfli(f"scan {MAP} {SMALL} --set plot.dpi=30 -o s.zarr")
    assert jaxfli("ridges s.zarr")[0] == 0
    rows = list(csv.DictReader(Path("s-ridges.csv").read_text().splitlines()))
    assert {row["indicator"] for row in rows} == {"stable", "unstable"}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"refine {MAP} --set connection.guess=none", "connection.guess: missing"),
        (f"refine {MAP} --set connection.guess={{p=1.8}}", "connection.guess.theta: missing"),
        (f"refine {MAP} --set connection.guess.thet=1", "Did you mean 'theta'"),
        (f"refine {MAP} --set connection.to=[3.14,0]", "not hyperbolic"),
        (f"refine {MAP} --set connection.to=L1", "connection.to: unknown orbit"),
        (f"refine {MAP} --set grid.k=[1,2]", "connection.guess.k: missing"),
        (f"refine {MAP} --set connection.method=newtn", "Did you mean 'newton'"),
        (f"connections {MAP} -o table.txt", ".csv or .json"),
        ("refine quickstart --set connection.guess={x=1.07,vx=0.12}", "forbids"),
    ],
)
def test_mistakes_exit_2_with_their_place(jaxfli, line, words):
    code, out, err = jaxfli(line)
    assert (code, out) == (2, "")
    assert words in err
