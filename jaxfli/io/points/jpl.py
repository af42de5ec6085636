"""The JSON that JPL's Three-Body Periodic Orbits API answers with."""

import json
from collections.abc import Callable

from jaxfli.errors import InputError
from jaxfli.io.points.sheet import Block, Sheet, excerpt


def read_jpl(text: str, warn: Callable[[str], None]) -> Sheet:
    try:
        # Numbers stay text, so that no digit is lost.
        answer = json.loads(text, parse_float=str, parse_int=str, parse_constant=str)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: this is not valid JSON ({error.msg}). "
            "Correct it, or download the file again."
        ) from None
    except RecursionError:
        answer = None
    match answer:
        case {"fields": list(fields), "data": list(rows)}:
            pass
        case {"count": "0"}:
            return Sheet([], 0, [])
        case _:
            raise InputError(
                'JSON must be laid out as JPL\'s periodic orbits are, with names under "fields" '
                'and rows under "data". Save other tables as CSV.'
            )
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) != len(fields):
            raise InputError(
                f"row {number}: {excerpt(str(row))} is not a list of {len(fields)} values, one for "
                'each of "fields". Correct it, or remove the row.'
            )
    if (count := str(answer.get("count", len(rows)))) != str(len(rows)):
        warn(f'"count" is {excerpt(count)}, but "data" has {len(rows)} rows.')
    columns = [
        ["" if cell is None else str(cell) for cell in column] for column in zip(*rows, strict=True)
    ]
    system = answer.get("system")
    mu = system.get("mass_ratio") if isinstance(system, dict) else None
    return Sheet(
        header=list(map(str, fields)),
        width=len(columns),
        blocks=[Block(range(1, len(rows) + 1), columns)],
        mu=None if mu is None else str(mu),
    )
