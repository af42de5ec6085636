"""A number past the limits is refused by name, wherever it is given."""

from decimal import Decimal
from fractions import Fraction

import pytest

import jaxfli as jf
from jaxfli.config.document import Config
from jaxfli.io.points.reader import read_points
from jaxfli.numbers import fraction

LONG = "1" * 3_000_000
PAST = {
    "decimals": f"0.{LONG}",
    "integer": LONG,
    "one too many": "0." + "1" * 4000,
    "zeros": "1." + "0" * 5000,
    "tiny": "1e-999999999",
    "huge": "1e999999999",
    "just too small": "1e-401",
    "endless exponent": "1e-" + "9" * 30,
    "long exponent": f"1e-{LONG}",
}
LIMIT = "at most 4,000 digits, and an exponent from -400 to 400"


def refused(use):
    with pytest.raises(jf.InputError, match=LIMIT) as caught:
        use()
    assert len(str(caught.value)) < 400


@pytest.mark.parametrize("text", PAST.values(), ids=PAST)
def test_in_configs_points_files_and_python(text, tmp_path):
    for value in (text, f'"{text}"'):
        (tmp_path / "a.toml").write_text(f"[grid]\nx = {value}\n")
        refused(lambda: Config.load(tmp_path / "a.toml").grid)
        refused(lambda value=value: Config.load("quickstart", [f"grid.y={value}"]))
    for table in (f"x,y\n1.5,2\n1.5,{text}\n", f"x y\n{text} 2\n", f'"x","y"\n"{text}","2"\n'):
        (tmp_path / "a.csv").write_text(table)
        refused(lambda: read_points(tmp_path / "a.csv", ("x", "y"), limbs=2))
    for use in (jf.StandardMap, jf.FLI, lambda x: jf.Axis(x, 2, 3), lambda x: jf.Window([x, 0], 1)):
        refused(lambda use=use: use(text))
    refused(lambda: fraction(f"1/{text}"))


def test_whatever_its_type():
    big = 1 << 10_000_000
    for value in (big, Fraction(1, big), Fraction(1, 10**500), Decimal("1e-999999"), f"{LONG}pi"):
        refused(lambda value=value: jf.StandardMap(value))
    refused(lambda: Config.load("quickstart", ["grid.y=0x" + "f" * 3900]))


def test_numbers_at_the_limits_are_exact():
    assert fraction("0." + "3" * 3999) == (1 - Fraction(1, 10**3999)) / 3
    assert fraction("1e-400") == Fraction(1, 10**400)
    assert fraction(Decimal.from_float(5e-324)) == Fraction(5e-324)
    assert fraction("0e999999999") == 0
