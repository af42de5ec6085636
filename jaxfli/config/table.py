"""What all tables share: exact numbers, and pydantic's findings put in our words."""

import re
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Annotated, Any, Self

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
from jaxfli.numbers import fraction, whole_number
from jaxfli.scanning.axis import exact_text

_EXPECTED = {
    "model_type": "a table, such as { key = value }",
    "dict_type": "a table, such as { key = value }",
    "list_type": "a list in square brackets",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
}


def shown(value: Any) -> str:
    """A value as a message names it."""
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    return repr(value) if isinstance(value, str) else str(value).lower()


def number(value: Any) -> Fraction:
    """A TOML number, or one in quotes: "0.1", "8/3", "pi/2", Fortran's "1.0D-3"."""
    if isinstance(value, bool) or not isinstance(value, int | Decimal | str):
        raise InputError(f"must be a number, not {shown(value)}.")
    text = re.sub(r"(?<=[\d.])[dD](?=[+-]?\d)", "e", str(value).replace("\N{MINUS SIGN}", "-"))
    try:
        return fraction(text)
    except InputError:
        cure = " Write a decimal point, and no commas." if "," in text else ""
        raise InputError(f"must be a finite number, not {shown(value)}.{cure}") from None


def positive(value: Any) -> Fraction:
    if (result := number(value)) <= 0:
        raise InputError(f"must be above 0, not {value}.")
    return result


def duration(value: Any) -> Fraction:
    if (time := number(value)) == 0:
        raise InputError("must not be 0. Give a positive time, or a negative one to run backwards.")
    return time


def numbers(value: Any) -> Any:
    """A number, or nested lists of them."""
    return [numbers(item) for item in value] if isinstance(value, list) else number(value)


def text(value: Any) -> str:
    # `--set plot.title=2024` arrives as a number.
    if isinstance(value, bool | dict | list):
        raise InputError(f"must be text in quotes, not {shown(value)}.")
    return str(value)


def table_of(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"must be {_EXPECTED['dict_type']}, not {shown(value)}.")
    return value


def as_json(value: Any) -> Any:
    """Nested values with their exact numbers as decimal text, so that no digit is lost."""
    if isinstance(value, Table):
        return value.resolved()
    if isinstance(value, dict):
        return {key: as_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return [as_json(item) for item in value]
    return exact_text(value) if isinstance(value, Fraction) else value


def one_of(*choices: str) -> PlainValidator:
    def check(value: Any) -> str:
        if value not in choices:
            raise InputError(f"unknown choice {shown(value)}. {suggest(value, choices)}")
        return str(value)

    return PlainValidator(check)


AS_JSON = PlainSerializer(as_json)
Exact = Annotated[Fraction, PlainValidator(number), AS_JSON]
Positive = Annotated[Fraction, PlainValidator(positive), AS_JSON]
Duration = Annotated[Fraction, PlainValidator(duration), AS_JSON]
Numbers = Annotated[Any, PlainValidator(numbers), AS_JSON]
Whole = Annotated[int, PlainValidator(lambda value: whole_number(number(value), "it", least=1))]
Text = Annotated[str, PlainValidator(text)]
Names = Annotated[
    list[str], PlainValidator(lambda v: list(map(text, v if isinstance(v, list) else [v])))
]


class Table(BaseModel):
    """A table of a config. A required key's `description` completes the sentence "Add …"."""

    # Deferred, because a command pays at start-up for every model that is built.
    model_config = ConfigDict(frozen=True, defer_build=True)

    @classmethod
    def read(cls, raw: Any) -> Self:
        try:
            return cls.model_validate(raw)
        except ValidationError as error:
            raise _first_mistake(error) from None

    @classmethod
    def known_keys(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, raw: Any) -> Any:
        for key in table_of(raw):
            if key not in cls.known_keys():
                raise Mistake(key, f"unknown key. {suggest(key, cls.known_keys())}")
        for key, field in zip(cls.known_keys(), cls.model_fields.values(), strict=True):
            if field.is_required() and key not in raw:
                raise Mistake(key, f"missing. Add {field.description or 'it'}.")
        return raw

    def resolved(self) -> dict[str, Any]:
        """The table with its defaults filled in, as JSON can hold it and `read` can take it."""
        return self.model_dump(by_alias=True, exclude_none=True)


def pick(registry: Mapping[str, type[Any]], key: str, value: Any, what: str) -> Any:
    """The entry of a registry that `key = value` asks for."""
    with at(key):
        if text(value) not in registry:
            raise InputError(f"unknown {what} {shown(value)}. {suggest(value, registry)}")
    return registry[value]


def _first_mistake(error: ValidationError) -> Mistake:
    found = error.errors()[0]
    key = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in found["loc"])
    cause = found.get("ctx", {}).get("error")
    if isinstance(cause, Mistake):
        key, cause = f"{key}.{cause.key}", cause.cause
    elif found["type"] in _EXPECTED:
        cause = f"must be {_EXPECTED[found['type']]}, not {shown(found['input'])}."
    return Mistake(key.strip("."), str(cause or f"{found['msg']}."))
