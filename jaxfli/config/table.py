"""What all tables share: exact numbers, and pydantic's findings put in our words."""

import re
from collections.abc import Collection
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING, Annotated, Self, TypeAlias, cast

from pydantic import (
    BaseModel,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    model_validator,
)

from jaxfli.config.mistakes import Mistake, at
from jaxfli.errors import InputError, suggest
from jaxfli.json_data import Json, Record
from jaxfli.numbers import PastLimit, fraction, whole_number
from jaxfli.scanning.axis import exact_text

# A value as it is read, before any check. Dates aside, TOML has no others.
Toml: TypeAlias = "bool | int | Decimal | str | list[Toml] | TomlTable"
TomlTable: TypeAlias = dict[str, Toml]
NestedNumbers: TypeAlias = "Fraction | list[NestedNumbers]"

_EXPECTED = {
    "model_type": "a table, such as { key = value }",
    "dict_type": "a table, such as { key = value }",
    "list_type": "a list in square brackets",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
}


def shown(value: Toml) -> str:
    """A value as a message names it."""
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    return repr(value) if isinstance(value, str) else str(value).lower()


def number(value: Toml) -> Fraction:
    """A TOML number, or one in quotes: "0.1", "8/3", "pi/2", Fortran's "1.0D-3"."""
    if isinstance(value, bool) or not isinstance(value, int | Decimal | str):
        raise InputError(f"must be a number, not {shown(value)}.")
    text = re.sub(r"(?<=[\d.])[dD](?=[+-]?\d)", "e", str(value).replace("\N{MINUS SIGN}", "-"))
    try:
        return fraction(text)
    except PastLimit as error:
        raise InputError(error.cause) from None
    except InputError:
        cure = " Write a decimal point, and no commas." if "," in text else ""
        raise InputError(f"must be a finite number, not {shown(value)}.{cure}") from None


def positive(value: Toml) -> Fraction:
    if (result := number(value)) <= 0:
        raise InputError(f"must be above 0, not {value}.")
    return result


def duration(value: Toml) -> Fraction:
    if (time := number(value)) == 0:
        raise InputError("must not be 0. Give a positive time, or a negative one to run backwards.")
    return time


def transient(value: Toml) -> Fraction:
    if (length := number(value)) < 0:
        raise InputError(f"must be 0 or more, not {value}. It takes its direction from the time.")
    return length


def sign(value: Toml) -> int:
    if number(value) not in (1, -1):
        raise InputError(f"must be 1 (the missing velocity is >= 0) or -1 (<= 0), not {value}.")
    return int(number(value))


def numbers(value: Toml) -> NestedNumbers:
    """A number, or nested lists of them."""
    return [numbers(item) for item in value] if isinstance(value, list) else number(value)


def text(value: Toml) -> str:
    # `--set plot.title=2024` arrives as a number.
    if isinstance(value, bool | dict | list):
        raise InputError(f"must be text in quotes, not {shown(value)}.")
    return str(value)


def table_of(value: Toml) -> TomlTable:
    if not isinstance(value, dict):
        raise InputError(f"must be {_EXPECTED['dict_type']}, not {shown(value)}.")
    return value


def as_json(value: object) -> Json:
    """Nested values with their exact numbers as decimal text, so that no digit is lost."""
    if isinstance(value, Table):
        return value.resolved()
    if isinstance(value, dict):
        return {key: as_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return [as_json(item) for item in value]
    return exact_text(value) if isinstance(value, Fraction) else cast(Json, value)


def one_of(*choices: str) -> PlainValidator:
    def check(value: Toml) -> str:
        if value not in choices:
            raise InputError(f"unknown choice {shown(value)}. {suggest(str(value), choices)}")
        return str(value)

    return PlainValidator(check)


if TYPE_CHECKING:
    _Nested = NestedNumbers
else:  # pydantic cannot follow an alias that names itself.
    _Nested = object

AS_JSON = PlainSerializer(as_json, return_type=object)
Exact = Annotated[Fraction, PlainValidator(number), AS_JSON]
Positive = Annotated[Fraction, PlainValidator(positive), AS_JSON]
Duration = Annotated[Fraction, PlainValidator(duration), AS_JSON]
Transient = Annotated[Fraction, PlainValidator(transient), AS_JSON]
Numbers = Annotated[_Nested, PlainValidator(numbers), AS_JSON]
Whole = Annotated[int, PlainValidator(lambda value: whole_number(number(value), "it", least=1))]
Sign = Annotated[int, PlainValidator(sign)]
Text = Annotated[str, PlainValidator(text)]
Names = Annotated[
    list[str], PlainValidator(lambda v: list(map(text, v if isinstance(v, list) else [v])))
]


class Table(BaseModel):
    """A table of a config. A required key's `description` completes the sentence "Add …"."""

    # Deferred, because a command pays at start-up for every model that is built.
    model_config = ConfigDict(frozen=True, defer_build=True)

    @classmethod
    def read(cls, raw: Toml) -> Self:
        try:
            return cls.model_validate(raw)
        except ValidationError as error:
            raise _first_mistake(error) from None

    @classmethod
    def known_keys(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, raw: Toml) -> Toml:
        raw = table_of(raw)
        for key in raw:
            if key not in cls.known_keys():
                raise Mistake(key, f"unknown key. {suggest(key, cls.known_keys())}")
        for key, field in zip(cls.known_keys(), cls.model_fields.values(), strict=True):
            if field.is_required() and key not in raw:
                raise Mistake(key, f"missing. Add {field.description or 'it'}.")
        return raw

    def resolved(self) -> Record:
        """The table with its defaults filled in, as JSON can hold it and `read` can take it."""
        return self.model_dump(by_alias=True, exclude_none=True)


def pick(names: Collection[str], key: str, value: Toml, what: str) -> str:
    """The one of `names` that `key = value` asks for."""
    with at(key):
        if text(value) not in names:
            raise InputError(f"unknown {what} {shown(value)}. {suggest(text(value), names)}")
    return text(value)


def _first_mistake(error: ValidationError) -> Mistake:
    found = error.errors()[0]
    key = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in found["loc"])
    cause = found.get("ctx", {}).get("error")
    if isinstance(cause, Mistake):
        key, cause = f"{key}.{cause.key}", cause.cause
    elif found["type"] in _EXPECTED:
        cause = f"must be {_EXPECTED[found['type']]}, not {shown(found['input'])}."
    return Mistake(key.strip("."), str(cause or f"{found['msg']}."))
