import json
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import pytest

from jaxfli import InputError
from jaxfli.config.bundled import bundled_configs, description
from jaxfli.config.document import Config
from jaxfli.config.plot import PlotTable
from jaxfli.config.scan import ScanRequest
from jaxfli.config.syntax import apply_setting
from jaxfli.numbers import PI
from jaxfli.plotting.options import Options

LONG = "3.03685733643946038606918461928938"


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (LONG, Fraction(LONG)),
        (f'"{LONG}"', Fraction(LONG)),
        ("3_000e-3", 3),
        ('"pi"', PI),
        ('"8/3"', Fraction(8, 3)),
        ('"−1.5D-3"', Fraction(-15, 10_000)),
    ],
)
def test_numbers_are_exact_quoted_or_not(tmp_path, written, meant):
    path = tmp_path / "a.toml"
    path.write_text(f'[system]\nname = "standard-map"\nk = {written}\n', encoding="utf-8")
    assert Config.load(path).system.k == meant


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_a_config_saved_on_windows_reads_the_same(tubes, encoding):
    clean, path = tubes().resolved, Path("tubes.toml")
    path.write_text("# Hénon\n" + path.read_text(), encoding=encoding, newline="\r\n")
    assert tubes().resolved == clean


def test_the_resolved_config_is_json_and_reads_back_as_itself(tubes):
    resolved = tubes(
        f"system.jacobi={LONG}",
        "grid.vx=[0.1, 0.3]",
        "indicators.stable.window.around=[1, 0, 0, 0.1]",
    ).resolved
    assert resolved["system"]["jacobi"] == LONG
    assert Fraction(resolved["solver"]["tolerance"]) == Fraction("1e-12")
    assert ScanRequest(Config(json.loads(json.dumps(resolved)), "copy")).resolved == resolved


@pytest.mark.parametrize(
    ("setting", "table"),
    [
        ("a.b=xla", {"b": "xla"}),
        ("a.b = 0.1", {"b": Decimal("0.1")}),
        ("a.b=run #2: k=1, late", {"b": "run #2: k=1, late"}),
        ("a.b=1 # of 2", {"b": "1 # of 2"}),
        ('a.b="none"', {"b": "none"}),
        ('a."b.c"=true', {"b.c": True}),
        ("a.b=[x, 'y,', -pi, 2]", {"b": ["x", "y,", "-pi", 2]}),
        ("a={ around = L1, at=[0,pi/2] }", {"around": "L1", "at": [0, "pi/2"]}),
        ("a.b.c=1", {"b": {"c": 1}}),
    ],
)
def test_set_takes_toml_values_and_bare_words(setting, table):
    tables = {}
    apply_setting(tables, setting)
    assert tables == {"a": table}


def test_later_settings_win_and_none_removes_a_key(tubes):
    request = tubes("grid.x.n=7", "grid.x.n=3", "indicators.stable.window=none")
    assert request.starts.grid.shape == (3, 400)
    assert request.config.indicators["stable"].window is None


@pytest.mark.parametrize(
    ("settings", "start", "cure"),
    [
        ("system.jacobbi=3", "system.jacobbi: unknown key", "Did you mean 'jacobi'?"),
        ("sytem.mu=0.1", "sytem: unknown table", "Did you mean 'system'?"),
        ("mu=0.1", "mu: this key is outside", "system"),
        ("system.name=crtbp", "system.name: unknown system", "Did you mean 'cr3bp'?"),
        ("system=none", "system: missing", "[system]"),
        ("system=3", "system: must be a table", "not 3"),
        ("system.mu=none", "system.mu: missing", "Add mu"),
        ("system.jacobi=none", "system.jacobi: missing", "Add jacobi"),
        ("system.mu=nan", "system.mu: must be a finite number", "nan"),
        ("system.mu=0,5", "system.mu: must be a finite number", "decimal point"),
        ("system.mu=true", "system.mu: must be a number", "true"),
        ("system.root=0", "system.root: must be 1", "-1"),
        ("grid=none", "grid: missing", "[grid]"),
        ("grid.x.n=0", "grid.x: n must be", "1 or more"),
        ("grid.x.mx=2", "grid.x.mx: unknown key", "Did you mean 'max'?"),
        ("grid.x.max=inf", "grid.x.max: must be a finite", "inf"),
        ("grid.vz=0", "grid.vz: cr3bp has no coordinate", "vy"),
        ("grid.mu=0.1", "grid.mu: system.mu has another value", "Remove one"),
        ("grid.x={center=1,width=1e-20,n=9}", "grid.x: its 9 values", "double-double"),
        ("grid.x.n=10_000_000 grid.vx.n=10_000_000", "grid: a grid of", "Lower n"),
        ("grid.y.n=3", "--set grid.y.n=3: grid.y is not a table", "whole"),
        ("grid.x", "--set grid.x: write KEY=VALUE", "such as"),
        ("grid..x=1", "--set grid..x=1: write the key", "dots"),
        ("grid.x={n=3", "--set grid.x={n=3: the value is not valid", "brackets"),
        ("grid.xx=none", "--set grid.xx=none: there is no", "Did you mean 'x'?"),
        ("points.file=a.csv", "points: there is a [grid] too", "grid=none"),
        ("indicators={}", "indicators: there are none", "time = 5"),
        ("indicators.time=5", "indicators.time: each indicator needs", "[indicators.stable]"),
        ("indicators.x.time=5", "indicators: the indicator 'x'", "Rename"),
        ("indicators.stable.time=0", "indicators.stable.time: must not be 0", "negative"),
        ("indicators.stable.time=none", "indicators.stable.time: missing", "time = 5"),
        ("indicators.stable.kind=flii", "indicators.stable.kind: unknown kind", "mean 'fli'?"),
        ("indicators.a={time=1,vector=[1,x]}", "indicators.a.vector[1]: must be", "'x'"),
        ("indicators.stable.window.radius=0", "indicators.stable.window.radius: must", "above 0"),
        ("indicators.stable.window.raduis=1", "indicators.stable.window.raduis", "mean 'radius'?"),
        ("indicators.stable.window.around=l2", "indicators.stable.window.around", "mean 'L2'?"),
        ("indicators.stable.window.around=[0,0]", "indicators.stable.window.around", "4 numbers"),
        ("indicators.stable.window.around={fil=a}", "indicators.stable.window.around.fil", "file"),
        ("solver.engine=xal", "solver.engine: unknown", "Did you mean 'xla'?"),
        ("solver.tolerance=0", "solver.tolerance: must be above 0", "not 0"),
        ("solver.tolerance=1e-25", "solver.tolerance: a tolerance", "double-double"),
        ("solver.max_steps=1.5", "solver.max_steps: max_steps must be", "whole"),
        ("plot.weights.stabel=1", "plot.weights: unknown indicator", "Did you mean 'stable'?"),
        ("plot.style=colours", "plot.style: unknown style", "Did you mean 'colors'?"),
        ("connection.method=zom", "connection.method: unknown", "Did you mean 'zoom'?"),
        ("connection.form=L1", "connection.form: unknown key", "Did you mean 'from'?"),
        ("connection={time=6}", "connection: it has no ends", "from"),
    ],
)
def test_a_mistake_names_its_file_key_and_cure(tubes, settings, start, cure):
    with pytest.raises(InputError) as caught:
        tubes(*settings.split())
    assert str(caught.value).startswith(f"tubes.toml: {start}")
    assert cure in str(caught.value)


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("k = 0,5", "decimal point"),
        ("k = .5", "digit on each side"),
        ("k = pi", "in quotes"),
        ("k = 1.0D-3", "in quotes"),
        ("name = “cr3bp”", "straight quotes"),
        ('file = "C:\\data\\a.csv"', "with /"),
        ("My first scan", "comment"),
    ],
)
def test_invalid_toml_is_shown_with_its_line_and_a_cure(tmp_path, line, cure):
    (tmp_path / "a.toml").write_text(f"[system]\n{line}", encoding="utf-8")
    with pytest.raises(InputError, match=f"a.toml: line 2: .*{cure}") as caught:
        Config.load(tmp_path / "a.toml")
    assert line in str(caught.value)


def test_a_table_that_is_not_used_need_not_be_right(tubes):
    Path("a.toml").write_text('[system]\npreset = "earth-moon"\n[plot]\ndpi = "many"\n')
    assert Config.load("a.toml").system.name == "cr3bp"


def test_the_connection_table_is_read_exactly(tubes):
    table = tubes().config.connection
    assert (table.from_, table.to, table.time, table.method) == ("L1", "L2", 6, "gradient")
    assert table.guess == {"x": Fraction("1.0412"), "vx": Fraction("0.0461")}


@pytest.mark.parametrize(("typed", "meant"), [("tubes", "tubes.toml"), ("quikstart", "quickstart")])
def test_a_missing_config_suggests_a_near_one(tubes, typed, meant):
    with pytest.raises(InputError, match=f"no such file.*Did you mean '{meant}'"):
        Config.load(typed)


def test_a_folder_does_not_hide_a_bundled_config(tubes):
    Path("quickstart").mkdir()
    assert Config.load("quickstart").system.name == "cr3bp"


@pytest.mark.parametrize("name", bundled_configs())
def test_every_bundled_config_is_valid_and_described(name):
    config = Config.load(name)
    for table in config.raw:
        config.table(table)
    if "indicators" in config:
        ScanRequest(config)
    assert bundled_configs()[name].read_text(encoding="utf-8").startswith("# ")
    assert description(bundled_configs()[name])


def test_the_plot_table_has_the_keywords_of_plot():
    assert PlotTable.known_keys() == list(Options.__dataclass_fields__)
