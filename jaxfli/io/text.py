"""Text from a file, however an editor, a shell or a spreadsheet saved it."""

import codecs
import logging
import os
from pathlib import Path

from jaxfli.errors import InputError

logger = logging.getLogger("jaxfli")

# In bytes. Text is decoded whole, which takes a few times its size in memory.
LARGEST_TEXT = 2**30

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Without a mark, a wide encoding shows in where an ASCII character has its zero bytes.
_ASCII_IN = {"utf-32-le": "x000", "utf-32-be": "000x", "utf-16-le": "x0", "utf-16-be": "0x"}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive (as .xlsx, .ods and .npz files are)",
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"\x1f\x8b": "compressed with gzip",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy array",
    b"PAR1": "a Parquet file",
    b"{\\rtf": "rich text",
}


def read_text(
    path: str | os.PathLike[str], *, encoding: str | None = None, cure: str = "save it as UTF-8"
) -> str:
    """The text of a file, with `\\n` for every line end and no byte-order mark.

    A mark in the file outranks `encoding`. With neither, text that is not Unicode is read as
    Windows-1252, with a warning that ends in `cure`.
    """
    data = read_bytes(path)
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{path} is {kind}, not plain text. Save or unpack it as text.")
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _wide_encoding(data[:4096])
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding:
            raise InputError(
                f"{path}, line {line}: this is not {encoding} text. Check that the file is whole, "
                f"and {'save it as UTF-8' if marked else cure}."
            ) from None
        text = data.decode("cp1252", errors="replace")
        if "\0" not in text:
            note = "%s, line %d: not UTF-8, so read as Windows-1252. If letters look wrong, %s."
            logger.warning(note, path, line, cure)
    except (LookupError, ValueError):
        raise InputError(
            f"{path}: there is no text encoding {encoding!r}. "
            'Use a name such as "utf-8", "cp1252" or "shift_jis".'
        ) from None
    # Joined files have marks inside; DOS ended a file with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{path}, line {line}: a NUL character, so this is not text, or it is damaged. "
            "Save it again as plain text."
        )
    if "\r" in text:
        # Python's csv module writes \r\r\n on Windows unless it is told otherwise.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The bytes of a file or a pipe, unless they are past the limit."""
    try:
        size = Path(path).stat().st_size
        check_size(path, size, LARGEST_TEXT)
        with open(path, "rb") as file:
            data = file.read(size or LARGEST_TEXT + 1)  # a pipe has no size
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check its name and folder.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name a file.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    check_size(path, len(data), LARGEST_TEXT)
    return data


def check_size(path: str | os.PathLike[str], size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{path} has {size / 2**30:.2f} GiB, past the limit of {limit / 2**30:g} GiB "
            "for this kind of file. Split it."
        )


def _wide_encoding(start: bytes) -> str | None:
    shape = "".join("x" if byte else "0" for byte in start)
    for name, pattern in _ASCII_IN.items():
        width = len(pattern)
        units = [shape[index : index + width] for index in range(0, len(shape), width)]
        if units.count(pattern) > len(units) / 2:
            return name
    return None
