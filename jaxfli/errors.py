"""The errors that jaxfli raises on purpose."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The request cannot be carried out as given. The command exits with 2."""


class ComputationError(RuntimeError):
    """A valid request failed or did not converge. The command exits with 1."""


class Cancelled(Exception):
    """A run stopped early because its caller asked it to."""


def suggest(name: str, known: Iterable[str]) -> str:
    """The sentence that follows "unknown name": the nearest known name, or else all of them."""
    known = list(known)
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    close = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    if close:
        return f"Did you mean {by_lower_case[close[0]]!r}?"
    return f"Choose from: {', '.join(known)}." if known else "There are none."
