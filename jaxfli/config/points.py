"""`[points]`: starting points from a file. A window's curve is read in the same way."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from pydantic import Field

from jaxfli.config.table import Exact, Names, Table, Text


class FileTable(Table):
    file: Text = Field(description='the path of a file, from the config\'s folder: file = "a.csv"')
    columns: Names | None = None
    decimal: Text | None = None
    encoding: Text | None = None

    def load(
        self,
        locate: Callable[[str], Path],
        coordinates: Sequence[str],
        *,
        limbs: int,
        parameters: Sequence[str] = (),
        optional: Sequence[str] = (),
    ) -> dict[str, np.ndarray]:
        """The file's columns, each of shape `(limbs, N)`."""
        from jaxfli.io.points.reader import read_points

        table = read_points(
            locate(self.file),
            coordinates,
            parameters=parameters,
            optional=optional,
            columns=self.columns,
            decimal=self.decimal,
            encoding=self.encoding,
            limbs=limbs,
        )
        return dict(table.columns)


class PointsTable(FileTable):
    fixed: dict[str, Exact] = Field(default_factory=dict)
