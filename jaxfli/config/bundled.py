"""The example configs that come with jaxfli."""

from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
# A wheel has them inside the package; a checkout, beside it.
FOLDER = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


def bundled_configs() -> dict[str, Path]:
    return {path.stem: path for path in sorted(FOLDER.glob("*.toml"), key=lambda path: path.stem)}


def description(path: Path) -> str:
    """A bundled config's first line is a comment that says what it shows."""
    return path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
