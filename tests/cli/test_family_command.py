import json
from pathlib import Path

import pytest

from jaxfli.solvers import branch

SCAN = """
[system]
name = "logistic"
[points]
file = "two.csv"
[indicators.exponent]
kind = "lyapunov"
time = 2000
"""


def test_a_family_is_printed_drawn_and_read_back_as_points(jaxfli):
    line = (
        "family logistic-family fixed --json -o two.csv --plot two.svg --set continuation.switch=1"
    )
    code, out, _ = jaxfli(line, "--set", "continuation.members=5")
    found = json.loads(out)
    assert code == 0
    assert [event["kind"] for event in found["events"]] == [*["period-doubling"] * 2, "end"]
    assert float(found["events"][1]["parameter"]) == pytest.approx(1 + 6**0.5, abs=1e-12)
    assert [member["period"] for member in found["members"]] == ["2"] * 5
    assert found["members"][-1]["parameter"] == "3.6"
    assert Path("two.svg").stat().st_size

    from jaxfli.config.document import Config
    from jaxfli.config.starts import read_starts

    Path("scan.toml").write_text(SCAN)
    columns = read_starts(Config.load("scan.toml")).grid.columns
    assert {name: len(column[0]) for name, column in columns.items()} == {"x": 5, "r": 5}


def test_an_interrupted_command_writes_what_it_has(jaxfli, monkeypatch):
    advance, calls = branch._Half.advance, iter(range(3))

    def interrupted(self):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        advance(self)

    monkeypatch.setattr(branch._Half, "advance", interrupted)
    code, out, err = jaxfli("family logistic-family fixed -o part.csv")
    assert (code, "it was interrupted" in out, "SIGINT" in err) == (130, True, True)
    assert len(Path("part.csv").read_text().splitlines()) == 201


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("continuation.vary=jacobbi", "continuation.vary: cr3bp has no parameter 'jacobbi'"),
        ("continuation.max=1", "continuation.max: must be above min"),
        ("orbits.dro.guess=[1,0,0,1]", "orbits.dro.guess: a named family takes no guess"),
        ("orbits.resonant.ratio=3", 'orbits.resonant: ratio must be like "3:1"'),
    ],
)
def test_mistakes_name_their_key(jaxfli, setting, message):
    code, _, err = jaxfli("family earth-moon-families dro --set", setting)
    assert (code, message in err) == (2, True), err
