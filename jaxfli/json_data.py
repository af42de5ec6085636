"""The types of what is written as JSON."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

Json: TypeAlias = "Mapping[str, Json] | Sequence[Json] | str | float | bool | None"
# An object that is looked into by its keys. Their values' types are those of its documented format.
Record: TypeAlias = dict[str, Any]
