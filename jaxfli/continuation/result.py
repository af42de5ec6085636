"""What a family of orbits and a followed connection have in common."""

import json
import logging
import os
from abc import abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar, overload

import numpy as np

from jaxfli.continuation.events import FAILURES, Event
from jaxfli.io.small_files import new_file, write_csv
from jaxfli.json_data import Record
from jaxfli.systems.base import System

if TYPE_CHECKING:
    from matplotlib.figure import Figure

logger = logging.getLogger("jaxfli")

_Member = TypeVar("_Member", covariant=True)


class Continued(Sequence[_Member]):
    """Members in order along a curve, with the `events` on it and each one's `parameters`."""

    system: System
    vary: str
    events: list[Event]
    parameters: np.ndarray
    # For the command to raise again, once it has written the members.
    _interruption: KeyboardInterrupt | None = None

    @abstractmethod
    def _member(self, index: int) -> _Member: ...

    @abstractmethod
    def _records(self) -> list[Record]:
        """The members as JSON data."""

    @abstractmethod
    def _table(self) -> list[list[object]]:
        """A header, and a row for each member."""

    @abstractmethod
    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure": ...

    @property
    def complete(self) -> bool:
        """Whether it was followed to its ends, and neither stalled nor was interrupted."""
        failed = any(event.reason in FAILURES for event in self.events)
        return not (failed or self._interruption)

    def _warn_of_failures(self) -> None:
        for event in (event for event in self.events if event.reason in FAILURES):
            logger.warning("It ends at %s = %.12g: %s.", self.vary, event.parameter, event.message)

    def __len__(self) -> int:
        return len(self.parameters)

    @overload
    def __getitem__(self, index: int) -> _Member: ...
    @overload
    def __getitem__(self, index: slice) -> list[_Member]: ...
    def __getitem__(self, index: int | slice) -> _Member | list[_Member]:
        chosen = range(len(self))[index]
        return self._member(chosen) if isinstance(chosen, int) else [*map(self._member, chosen)]

    def __repr__(self) -> str:
        counts = f"{len(self)} members, {len(self.events)} events"
        return f"<{type(self).__name__} in {self.vary}: {counts}>"

    def as_dict(self) -> Record:
        """JSON data: the `members`, each with its `parameter`, and the `events`."""
        events = [event.as_dict() for event in self.events]
        return {"vary": self.vary, "members": self._records(), "events": events}

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write a .json file, or a .csv file of the members that reads back as points."""
        with new_file(path, [".csv", ".json"], overwrite) as file:
            if Path(path).suffix.lower() == ".json":
                json.dump(self.as_dict(), file, indent=2)
            else:
                write_csv(file, self._table())
