"""Writing a figure to a file. The checks do not load matplotlib."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from jaxfli.errors import InputError
from jaxfli.io.atomic import replacing_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SIGNATURE = "jaxfli picture"
# No dates, so that the same scan gives the same file.
METADATA: dict[str, dict[str, str | None]] = {
    "png": {"Software": SIGNATURE},
    "pdf": {"Creator": SIGNATURE, "CreationDate": None},
    "svg": {"Creator": SIGNATURE, "Date": None},
}


def picture_format(path: Path) -> str:
    suffix = path.suffix.lower().lstrip(".")
    if suffix not in METADATA:
        raise InputError(f"{path}: a picture's name must end in .png, .pdf or .svg.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the picture another name.")
    return suffix


def is_foreign(path: Path) -> bool:
    """Whether `path` holds something other than a picture that jaxfli drew."""
    return (
        path.is_file() and path.stat().st_size > 0 and SIGNATURE.encode() not in path.read_bytes()
    )


def save(figure: "Figure", path: str | os.PathLike[str]) -> None:
    """Write the whole picture, or leave what was there."""
    path = Path(path).expanduser()
    suffix = picture_format(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing_file(path) as draft:
            figure.savefig(draft, format=suffix, dpi="figure", metadata=METADATA[suffix])
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another place.") from None
