"""What happens along a family, and why it ends."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from jaxfli.json_data import Record
from jaxfli.numbers import decimal_string, fraction
from jaxfli.solvers.branch import MOST_STEPS

REASONS = {
    "bound": "it reaches a bound",
    "closed": "it closes on itself",
    "collision": "it runs into a body",
    "escape": "it escapes",
    "equilibrium": "it shrinks to an equilibrium",
    "rejoined": "it joins the family of half its period",
    "lost": "an end of it vanishes, or is no longer hyperbolic",
    "section": "its orbit only touches the section",
    "stalled": "the corrector fails, however short the step",
    "steps": f"it has taken {MOST_STEPS} steps",
    "interrupted": "it was interrupted",
}
FAILURES = ("stalled", "steps", "interrupted")


@dataclass(frozen=True)
class Event:
    """A place of note on a family of orbits or of connections.

    Attributes:
        kind: "fold", "branch", "period-doubling", "torus" or "end".
        state: Of the orbit there, by coordinate. For a connection, its free coordinates.
        period: Of that orbit; None for a connection.
        reason: Why the family ends here, in one word, and `message` in several. Else empty.
        switch: The value of `switch` that takes the new branch here, if there is one.
    """

    kind: str
    parameter: float
    state: dict[str, float] = field(repr=False)
    period: float | None = field(repr=False)
    reason: str = ""
    switch: int | None = field(default=None, repr=False)

    @property
    def message(self) -> str:
        return REASONS.get(self.reason, "")

    def as_dict(self) -> Record:
        """JSON data, with the parameter, the state and the period as decimal strings."""
        state = {name: text(value) for name, value in self.state.items()}
        place: Mapping[str, object] = {"point": state}
        if self.period is not None:
            place = {"state": state, "period": text(self.period)}
        return {
            "kind": self.kind,
            "parameter": text(self.parameter),
            **place,
            **({"reason": self.reason, "message": self.message} if self.reason else {}),
            **({"switch": self.switch} if self.switch else {}),
        }


def text(value: float | Fraction) -> str:
    return decimal_string(fraction(value), 17)


def exact(value: float | Fraction | np.number, bounds: tuple[Fraction, ...] = ()) -> Fraction:
    """A computed number. The float of a bound stands for that bound."""
    for bound in bounds:
        if value == float(bound):
            return bound
    return value if isinstance(value, Fraction) else Fraction(float(value))
