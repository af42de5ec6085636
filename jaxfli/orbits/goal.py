"""Which member of a named family is wanted."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from jaxfli.errors import InputError
from jaxfli.numbers import decimal_string


class Goal(NamedTuple):
    """The `nth` member from the family's start whose "jacobi" or "period" has this value."""

    name: str
    value: Fraction
    nth: int = 1

    def __str__(self) -> str:
        return f"{self.name} = {decimal_string(self.value, 17)}"

    def absent(self, family: str, reached: Sequence[float], count: int) -> InputError:
        """`reached` has the values along the family, of which `count` met this one."""
        low, high = min(reached), max(reached)
        start, end = (high, low) if high - reached[0] < reached[0] - low else (low, high)
        lack = f"are only {count} {family} orbits" if count > 1 else f"is no {family} orbit"
        if count == 1:
            lack = f"is only one {family} orbit"
        return InputError(
            f"there {lack} at {self}. The family could be followed from {start:.9g} to {end:.9g}, "
            "and no farther."
        )
