"""Small results as files."""

import csv
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from jaxfli.errors import InputError
from jaxfli.io.atomic import replacing_file
from jaxfli.io.export import check_output, not_a_formula


def check_file(path: Path, suffixes: Sequence[str], overwrite: bool) -> None:
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}.")
    check_output(path, overwrite)


@contextmanager
def new_file(
    path: str | os.PathLike[str], suffixes: Sequence[str], overwrite: bool
) -> Iterator[TextIO]:
    """A text file that appears whole or not at all."""
    path = Path(path).expanduser()
    check_file(path, suffixes, overwrite)
    try:
        with replacing_file(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Give another path.") from None


def write_csv(file: TextIO, rows: Iterable[Sequence[object]]) -> None:
    cells = ([not_a_formula(c) if isinstance(c, str) else c for c in row] for row in rows)
    csv.writer(file, lineterminator="\n").writerows(cells)
