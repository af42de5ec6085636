"""TOML text as nested tables with exact decimals, and `--set` applied to them."""

import json
import re
import tomllib
from decimal import Decimal

from jaxfli.errors import InputError, suggest
from jaxfli.json_data import Record
from jaxfli.numbers import MOST_DIGITS, PastLimit

# What is usually wrong with a line that TOML rejects.
_CURES = {
    r"^```": "Remove the lines of backticks around the config.",
    r"[“”‘’„]": 'Use straight quotes: "like this".',
    r"[^\S \t]": "It holds a no-break space. Type the blanks again.",
    r'"[^"]*\\': "Write a path with / between its folders.",
    r"=\s*[+-]?\d+,\d": "Write a decimal point, not a comma.",
    r"[=,\[]\s*[+-]?(\.\d|\d+\.(?!\d))": "Write a digit on each side of the point, as in 0.5.",
    r"[=,\[]\s*[+-]?(?!true|false|inf|nan)([^\W\d]|−|[\d.]+[dDp*/])": "Put the value in quotes.",
    r"^[^=\[]*$": "Write key = value, or start a comment with #.",
}
_QUOTED = r"""(?:"(?:[^"\\]|\\.)*"|'[^']*')"""
_SETTING = re.compile(rf"((?:{_QUOTED}|[^=\"'])+)=(.*)", re.DOTALL)
_ITEM = re.compile(rf"{_QUOTED}|[^\s,=\[\]{{}}][^,=\[\]{{}}]*(?=[,\]}}])")
_DIGITS = re.compile(r"(0x)[\da-fA-F_]+|[\d_]+")
# Longer than the `decimal` module can hold.
_ENDLESS_EXPONENT = re.compile(r"[=,\[]\s*[+-]?[\d._]+[eE][+-]?[1-9]\d{17}")
REMOVE = "none"


def parse(text: str) -> Record:
    _check_numbers(text)
    try:
        return _loads(text + "\n")  # so that a mistake at the very end has a line too
    except ValueError as error:
        place = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error), re.DOTALL)
        if not place:
            raise InputError(f"this is not valid TOML: {error}.") from None
        line = text.split("\n")[int(place[2]) - 1]
        cure = next((f" {cure}" for sign, cure in _CURES.items() if re.search(sign, line)), "")
        raise InputError(
            f"line {place[2]}: this is not valid TOML ({place[1]}).{cure}\n    {line[:200]}"
        ) from None


def apply_setting(tables: Record, setting: str) -> list[str]:
    """Carry out one `key.path=value`, and return the path. The value `none` removes the key."""
    match = _SETTING.fullmatch(setting)
    if not match or not match[2].strip():
        raise InputError("write KEY=VALUE, such as grid.x.n=100.")
    _check_numbers(match[2])
    *parents, last = path = _key_path(match[1])
    table = tables
    for depth, key in enumerate(parents, 1):
        table = table.setdefault(key, {})
        if not isinstance(table, dict):
            parent = ".".join(path[:depth])
            raise InputError(f"{parent} is not a table. Set it whole: --set '{parent}={{ … }}'.")
    if (value := match[2].strip()) != REMOVE:
        table[last] = _value(value)
    elif table.pop(last, None) is None:
        raise InputError(f"there is no {last!r} to remove. {suggest(last, table)}")
    return path


def _check_numbers(text: str) -> None:
    """Refuse the numbers that TOML's reader would fail on, with no word of where or why."""
    for number, line in enumerate(text.split("\n"), 1):
        code = line.partition("#")[0]
        where = f"line {number}: a number" if "\n" in text else "a number"
        for run in _DIGITS.finditer(code):
            # A hexadecimal digit is worth more than one decimal, and less than two.
            if len(run[0].replace("_", "")) * (2 if run[1] else 1) > MOST_DIGITS:
                raise PastLimit(where)
        if _ENDLESS_EXPONENT.search(code):
            raise PastLimit(where, "has an exponent out of range")


def _loads(text: str) -> Record:
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except (RecursionError, ArithmeticError):
        raise ValueError("a value is too large, or nested too deeply") from None


def _key_path(key: str) -> list[str]:
    parts = re.findall(rf"\s*({_QUOTED}|[^.\"']*?)\s*(?:\.|$)", key.strip())[:-1]
    if not parts or not all(parts):
        raise InputError("write the key as names with dots between them, such as grid.x.n.")
    return [part[1:-1] if part[0] in "\"'" else part for part in parts]


def _toml_value(text: str) -> object:
    """None if `text` is not one TOML value."""
    try:
        return None if "\n" in text else _loads(f"value = {text}")["value"]
    except ValueError:
        return None


def _value(text: str) -> object:
    """A TOML value, or else text: a shell strips the quotes from `engine="xla"`."""
    if text[0] not in "[{\"'":
        value = None if "#" in text else _toml_value(text)
        return text if value is None else value

    def quoted(item: re.Match[str]) -> str:
        is_bare = _toml_value(item[0]) is None
        return json.dumps(item[0].strip(), ensure_ascii=False) if is_bare else item[0]

    if (value := _toml_value(_ITEM.sub(quoted, text))) is None:
        raise InputError(
            "the value is not valid TOML. Close its brackets and quotes, "
            "and put the whole setting in single quotes for the shell."
        )
    return value
