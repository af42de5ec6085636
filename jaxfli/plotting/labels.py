"""The words on a picture. A user's text is drawn as typed, never as mathtext or TeX."""

import re
from typing import TypedDict

from jaxfli.json_data import Record

GREEK = "alpha beta gamma delta epsilon theta lambda mu nu rho sigma tau phi psi omega".split()  # noqa: SIM905
SYMBOLS = {
    "vx": r"\dot{x}",
    "vy": r"\dot{y}",
    "vz": r"\dot{z}",
    "px": "p_x",
    "py": "p_y",
    "jacobi": "C",
    "energy": "E",
    "eps": r"\epsilon",
    "start_time": "t_0",
} | {name: "\\" + name for name in GREEK}
KINDS = {
    "lyapunov": "Lyapunov exponent",
    "lagrangian-descriptor": "Lagrangian descriptor",
    "portrait": "largest modified FLI",
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class _TextKeywords(TypedDict):
    parse_math: bool
    usetex: bool


# Keywords for any matplotlib call that is given a user's text.
VERBATIM: _TextKeywords = {"parse_math": False, "usetex": False}


def printable(text: object) -> str:
    """`text` with control characters other than newlines spelt out."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in str(text))


def symbol(name: str) -> str | None:
    """Mathtext for a coordinate or parameter, if it has a customary symbol: phi1 is φ₁."""
    match = re.fullmatch(r"([A-Za-z_]+?)_?([0-9]*)", name)
    if not match or not (match[1] in SYMBOLS or (len(match[1]) == 1 and match[1] != "_")):
        return None
    stem = SYMBOLS.get(match[1], match[1])
    return f"${{{stem}}}_{{{match[2]}}}$" if match[2] else f"${stem}$"


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_SUPERSCRIPTS)


def quantity(attributes: Record) -> str:
    """What an indicator's variable holds, such as "modified FLI"."""
    kind = str(attributes.get("kind", "value"))
    is_acronym = len(kind) <= 5 and "kind" in attributes
    name = KINDS.get(kind, kind.upper() if is_acronym else kind.replace("-", " "))
    if "entry" in attributes:
        name += f" {attributes['entry']}"
    return printable(f"modified {name}" if attributes.get("window") else name)


def indicator_label(name: str, attributes: Record) -> str:
    """Such as "stable: modified FLI, T = 5"."""
    label = quantity(attributes)
    if name.lower().partition("[")[0] not in (
        label.lower(),
        attributes.get("kind"),
    ) or attributes.get("window"):
        label = f"{printable(name)}: {label}"
    if "time" in attributes:
        label += f", T = {float(attributes['time']):g}".replace("-", "−")
    return label
