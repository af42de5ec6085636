"""NumPy's .npy files: plain arrays with a row for each point, and structured arrays."""

import os
from tokenize import TokenError

import numpy as np

from jaxfli.errors import InputError
from jaxfli.io.points.sheet import Block, Sheet

# In bytes. The points are held in memory.
LARGEST_ARRAY = 2**32


def is_npy(path: str | os.PathLike[str]) -> bool:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return False  # a look into a pipe would use it up
    with open(path, "rb") as file:
        return file.read(6) == np.lib.format.MAGIC_PREFIX


def read_npy(path: str | os.PathLike[str], expected_width: int) -> Sheet:
    try:
        # Mapping allocates nothing, whatever shape the header claims, and never unpickles.
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OSError, OverflowError, SyntaxError, TokenError):
        raise InputError(
            "this array is cut short or damaged, or holds Python objects, which are never loaded. "
            "Save it again with numpy.save(file, numpy.asarray(points, float))."
        ) from None
    if array.size == 0:
        return Sheet([], 0, [])
    header = list(array.dtype.names or ())
    if header and array.ndim <= 1:
        fields = [np.atleast_1d(array)[name] for name in header]
        return Sheet(header, len(header), [Block(range(1, array.size + 1), fields)])
    if array.ndim == 1:
        array = array[None] if len(array) == expected_width else array[:, None]
    if header or array.ndim != 2:
        raise InputError(f"the array has shape {array.shape}. Give it one row for each point.")
    length, width = array.shape
    if length == expected_width < width:
        raise InputError(
            f"the array has shape {array.shape}, so its points may be its columns. Save its "
            "transpose, or else name every column with points.columns."
        )
    return Sheet([], width, [Block(range(1, length + 1), array.T)])
