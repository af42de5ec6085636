"""Results of the three-body problems in kilometres and seconds."""

from typing import Literal, TypeAlias

Frame: TypeAlias = Literal["rotating", "inertial"]
Center: TypeAlias = Literal["barycenter", "primary", "secondary"]
