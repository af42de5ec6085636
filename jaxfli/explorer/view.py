"""A view, as the page's address holds it. All that a request can say is read here."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from math import floor, log10

from jaxfli.errors import InputError, suggest
from jaxfli.json_data import Record
from jaxfli.numbers import decimal_string, fraction
from jaxfli.scanning.axis import Axis

FEWEST_POINTS, MOST_POINTS = 11, 1001
# A number may have more digits than double-double, but not so many as to slow the arithmetic.
_MOST_CHARACTERS = 80
_BRIEF_DIGITS = 15
_LARGEST = 10**100
# How much longer than the scan's own an indicator's time may be.
_MOST_STRETCH = 100
_STYLES = ("map", "inks")


@dataclass(frozen=True)
class Span:
    """The part of an axis that is in view."""

    center: Fraction
    width: Fraction

    @classmethod
    def between(cls, low: Fraction, high: Fraction) -> "Span":
        """Rounded to a thousandth of its width or better, so that its points are short decimals."""
        digits = 3 - floor(log10(high - low))
        return cls(round((low + high) / 2, digits + 1), round(high - low, digits))

    def axis(self, points: int) -> Axis:
        return Axis.centered(self.center, self.width, points)

    def offset(self, value: Fraction) -> float:
        """From the centre, in widths."""
        return float((value - self.center) / self.width)

    def describe(self) -> Record:
        return {"center": text(self.center), "width": text(self.width)}


@dataclass(frozen=True)
class Choices:
    """What a view of one source may name, with the defaults.

    Attributes:
        home: The whole of each axis, and `axes` those that are drawn at first.
        values: Of coordinates and parameters. An axis has its own while it is not drawn.
        times, radii: Of the indicators for which they can be changed.
    """

    home: dict[str, Span]
    axes: tuple[str, ...]
    values: dict[str, Fraction]
    times: dict[str, Fraction] = field(default_factory=dict)
    radii: dict[str, Fraction] = field(default_factory=dict)


@dataclass(frozen=True)
class View:
    """A checked view.

    Attributes:
        spans: The axis across, and then any axis up.
        values: All else that places a start or sets the system.
        times, radii: Only those that the user has fixed.
        shown: Whether to draw a layer, where the user has said so.
        grown: The time for which manifolds are grown, if they are drawn.
        pick: A point on the axes.
    """

    spans: dict[str, Span]
    values: dict[str, Fraction]
    times: dict[str, Fraction]
    radii: dict[str, Fraction]
    points: int | None
    tolerance: float | None
    shown: dict[str, bool]
    style: str | None
    grown: Fraction | None
    pick: dict[str, Fraction]

    @classmethod
    def read(cls, keys: object, choices: Choices) -> "View":
        """From the keys of an address, such as `{"center.x": "1.04", "time.stable": "7"}`."""
        if not isinstance(keys, dict) or not all(isinstance(v, str) for v in keys.values()):
            raise InputError("a view must map its keys to text.")
        left: dict[str, str] = dict(keys)
        axes = [
            _one_of(left.pop(key, usual), choices.home, "axis")
            for key, usual in zip(("across", "up"), choices.axes, strict=False)
        ]
        if len(set(axes)) < len(axes):
            raise InputError(f"{axes[0]} cannot run both across and up. Choose another axis.")

        def numbers(prefix: str, names: Collection[str]) -> dict[str, Fraction]:
            given = {name: f"{prefix}.{name}" for name in names if f"{prefix}.{name}" in left}
            return {name: number(left.pop(key), key) for name, key in given.items()}

        def optional(key: str) -> Fraction | None:
            return _above_zero(number(left.pop(key), key), key) if key in left else None

        centers, widths = numbers("center", choices.home), numbers("width", choices.home)
        spans = {
            name: Span(
                centers.get(name, choices.home[name].center),
                _above_zero(widths.get(name, choices.home[name].width), f"the width of {name}"),
            )
            for name in axes
        }
        values = choices.values | numbers("at", choices.values)
        times, radii = numbers("time", choices.times), numbers("radius", choices.radii)
        for name, time in times.items():
            check_time(time, choices.times[name], f"the time of {name}")
        for name, radius in radii.items():
            _above_zero(radius, f"the radius of {name}")
        points, tolerance, grown = optional("points"), optional("tolerance"), optional("grown")
        if points is not None and points not in range(FEWEST_POINTS, MOST_POINTS + 1):
            raise InputError(
                f"a view has {FEWEST_POINTS} to {MOST_POINTS:,} points on a side, not "
                f"{text(points)}. For more, take its config to `jaxfli scan`."
            )
        switches = [key for key in left if key.startswith("show.")]
        view = cls(
            spans,
            {name: value for name, value in values.items() if name not in spans},
            times,
            radii,
            None if points is None else int(points),
            None if tolerance is None else float(tolerance),
            {key.removeprefix("show."): left.pop(key) == "1" for key in switches},
            _one_of(left.pop("style"), _STYLES, "style") if "style" in left else None,
            grown,
            numbers("pick", axes),
        )
        for key in left:
            raise InputError(f"the address has the key {key[:80]!r}, which means nothing here.")
        return view

    def picked(self) -> dict[str, Fraction]:
        if self.pick.keys() != self.spans.keys():
            raise InputError("no point is chosen. Click one in the picture.")
        return self.pick


def text(value: Fraction) -> str:
    return decimal_string(value, 45)


def brief(value: Fraction, width: Fraction | None = None) -> str:
    """For a form. A decimal that does not end is cut where it no longer shows in that width."""
    if not (width := width or abs(value)) or fraction(text(value)) == value:
        return text(value)
    return text(round(value, _BRIEF_DIGITS - floor(log10(width))))


def number(value: object, what: str) -> Fraction:
    if not isinstance(value, str) or len(value) > _MOST_CHARACTERS:
        raise InputError(f"{what} must be a number of at most {_MOST_CHARACTERS} characters.")
    result = fraction(value.replace("\N{MINUS SIGN}", "-"), what)
    if result and not 1 / _LARGEST <= abs(result) <= _LARGEST:
        raise InputError(f"{what} must be 0, or from 1e-100 to 1e100 in size, not {value}.")
    return result


def point_from(raw: object, names: Collection[str]) -> dict[str, Fraction]:
    if not isinstance(raw, Mapping) or set(raw) != set(names):
        raise InputError(f"a point needs a value for each of: {', '.join(names)}.")
    return {name: number(raw[name], name) for name in names}


def check_time(time: Fraction, usual: Fraction, what: str) -> None:
    if not time:
        raise InputError(f"{what} must not be 0. Give a negative one to run backwards.")
    if abs(time) > (most := longest_time(usual)):
        raise InputError(
            f"{what} is past this page's limit of {text(most)}. "
            "For longer, start the explorer with a longer time, or use `jaxfli scan`."
        )


def longest_time(usual: Fraction) -> Fraction:
    return _MOST_STRETCH * abs(usual)


def _above_zero(value: Fraction, what: str) -> Fraction:
    if value <= 0:
        raise InputError(f"{what} must be above 0, not {text(value)}.")
    return value


def _one_of(name: str, known: Collection[str], what: str) -> str:
    if name not in known:
        raise InputError(f"unknown {what} {name[:80]!r}. {suggest(name[:80], known)}")
    return name
