"""Errors that say where in a config they are: `file: key.path: cause. cure.`"""

from collections.abc import Iterator
from contextlib import contextmanager

from jaxfli.errors import InputError


class Mistake(InputError):
    """A mistake at `key`, counted from the table that is being read."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(f"{key}: {cause}" if key else cause)
        self.key, self.cause = key, cause


class ConfigError(InputError):
    """A mistake whose message already names its file and its whole key."""


@contextmanager
def at(key: str, file: str | None = None) -> Iterator[None]:
    """Blame `key` for any bad input found inside. The outermost use names the `file`."""
    try:
        yield
    except ConfigError:
        raise
    except InputError as error:
        inner = error if isinstance(error, Mistake) else Mistake("", str(error))
        mistake = Mistake(".".join(filter(None, [key, inner.key])), inner.cause)
        raise (mistake if file is None else ConfigError(f"{file}: {mistake}")) from None
