"""What a user can choose about the picture of a scan. Checking it does not load matplotlib."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Self, TypedDict

from jaxfli.errors import InputError, suggest
from jaxfli.numbers import Number, fraction

CHOICES = {
    "style": ("auto", "average", "colors", "panels"),
    "scale": ("auto", "linear", "log"),
    "pool": ("max", "min"),
}
# A square of this side takes 256 MB to draw.
MOST_PIXELS_A_SIDE = 8000


class OptionError(InputError):
    """A bad option. It keeps the key apart, so that a config can say where that is."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(f"{key}: {cause}")
        self.key, self.cause = key, cause


class PlotOptions(TypedDict, total=False):
    """The fields of `Options` as keywords, for type checkers. None gives the default."""

    style: str | None
    indicators: Sequence[str] | None
    weights: Mapping[str, float] | None
    colors: Mapping[str, str] | None
    cmap: str | None
    limits: Sequence[float] | None
    scale: str | None
    pool: str | None
    axes: Sequence[str] | None
    at: Mapping[str, Number] | None
    each: str | None
    view: Sequence[float] | None
    title: str | None
    size: Sequence[float] | None
    dpi: float | None


@dataclass(frozen=True)
class Options:
    """The keywords of `plot`, which describes them; also the keys of a config's `[plot]`."""

    style: str = "auto"
    indicators: Sequence[str] | None = None
    weights: Mapping[str, float] | None = None
    colors: Mapping[str, str] = field(default_factory=dict)
    cmap: str | None = None
    limits: Sequence[float] | None = None
    scale: str = "auto"
    pool: str = "max"
    axes: Sequence[str] | None = None
    at: Mapping[str, Number] = field(default_factory=dict)
    each: str | None = None
    view: Sequence[float] | None = None
    title: str | None = None
    size: Sequence[float] | None = None
    dpi: float = 200

    @classmethod
    def of(cls, keywords: Mapping[str, object]) -> Self:
        _check_known("", keywords, [option.name for option in fields(cls)], "option")
        given = {key: value for key, value in keywords.items() if value is not None}
        return cls(**given)  # type: ignore[arg-type]  # `__post_init__` checks them.

    def __post_init__(self) -> None:
        for key, known in CHOICES.items():
            _check_known(key, [getattr(self, key)], known, key)
        for key in ("indicators", "axes"):
            if isinstance(names := getattr(self, key), str):
                object.__setattr__(self, key, names := [names])
            if names is not None and (not names or len(set(names)) < len(names)):
                raise OptionError(key, "give at least one name, and none twice.")
        for key in ("weights", "colors", "at"):
            if not isinstance(value := getattr(self, key), Mapping | None):
                raise OptionError(key, f"must map names to values, not {value!r}.")
        if self.axes and len(self.axes) > 3:
            raise OptionError("axes", "a picture has up to three axes. Fix the others with `at`.")
        if not isinstance(self.each, str | None):
            raise OptionError("each", f"must be the name of one axis, not {self.each!r}.")
        if self.each and (self.each in (*(self.axes or ()), *self.at) or len(self.axes or ()) > 2):
            raise OptionError("each", "name an axis that is not in `at`, nor one of two `axes`.")
        if self.view is not None and len(_numbers("view", self.view)) != 2:
            raise OptionError("view", "give [elevation, azimuth] in degrees, such as [25, -60].")
        if self.weights is not None:
            weights = _numbers("weights", self.weights.values())
            if not any(weights) or min(weights) < 0:
                raise OptionError("weights", "none may be negative, and one must be above 0.")
        _numbers("at", self.at.values())
        self._check_limits()
        self._check_size()
        self._check_colours()

    def _check_limits(self) -> None:
        if self.limits is None:
            return
        limits = _numbers("limits", self.limits)
        if len(limits) != 2 or limits[0] >= limits[1]:
            raise OptionError("limits", "give [low, high], with low below high.")
        if self.scale == "log" and limits[0] <= 0:
            raise OptionError("limits", "a log scale cannot reach 0. Raise the lower limit.")

    def _check_size(self) -> None:
        (dpi,) = _numbers("dpi", [self.dpi])
        if not 20 <= dpi <= 1200:
            raise OptionError("dpi", f"must be from 20 to 1200, not {dpi:g}.")
        # A config gives fractions, which matplotlib does not take.
        object.__setattr__(self, "dpi", dpi)
        if self.size is None:
            return
        object.__setattr__(self, "size", size := _numbers("size", self.size))
        if len(size) != 2 or min(size) < 2 or max(size) * dpi > MOST_PIXELS_A_SIDE:
            raise OptionError(
                "size",
                f"give [width, height] in inches, each from 2 to {MOST_PIXELS_A_SIDE / dpi:.3g} "
                f"at {dpi:g} dpi.",
            )

    def _check_colours(self) -> None:
        if self.cmap is None and not self.colors:
            return
        import matplotlib

        if self.cmap is not None:
            _check_known("cmap", [self.cmap], list(matplotlib.colormaps), "colour map")
        for name, colour in self.colors.items():
            if not matplotlib.colors.is_color_like(colour):
                raise OptionError(
                    f"colors.{name}",
                    f'{colour!r} is not a colour. Give a name such as "teal", or "#1f77b4".',
                )

    def is_log(self, kind: object) -> bool:
        """Whether this kind of indicator gets a logarithmic scale."""
        reaches_zero = self.limits is not None and fraction(self.limits[0]) <= 0
        if self.scale == "auto":
            return kind in ("sali", "gali") and not reaches_zero  # They fall by powers of ten.
        return self.scale == "log"

    def check_names(self, indicators: Collection[str], axes: Collection[str] | None) -> None:
        """Refuse options that name what the scan lacks. `axes` is None if not known yet."""
        for key in ("indicators", "weights", "colors"):
            _check_known(key, getattr(self, key) or (), indicators, "indicator")
        if self.weights and self.indicators and not any(map(self.weights.get, self.indicators)):
            raise OptionError("weights", "none of `indicators` has a weight. Give one a weight.")
        if axes is not None:
            for key in ("axes", "at"):
                _check_known(key, getattr(self, key) or (), axes, "axis")
            _check_known("each", [self.each] if self.each else (), axes, "axis")
        if both := set(self.axes or ()) & set(self.at):
            raise OptionError("at", f"{both.pop()!r} is in `axes` too. Leave it out of one.")


def _check_known(key: str, names: Iterable[str], known: Collection[str], what: str) -> None:
    for name in names:
        if name not in known:
            raise OptionError(key or name, f"unknown {what} {name!r}. {suggest(name, known)}")


def _numbers(key: str, values: Iterable[object]) -> list[float]:
    try:
        return [float(fraction(value, "each value")) for value in values]
    except InputError as error:
        raise OptionError(key, str(error)) from None
    except TypeError:
        raise OptionError(key, f"must be a list of numbers, not {values!r}.") from None
