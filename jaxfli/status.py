"""What became of an orbit."""

from enum import IntEnum


class Status(IntEnum):
    """Why a value is missing. Stores hold these numbers, so they never change."""

    OK = 0
    FORBIDDEN = 1
    ESCAPED = 2
    COLLIDED = 3
    OUT_OF_STEPS = 4
    NOT_FINITE = 5
    NOT_COMPUTED = 6
    STEP_TOO_SMALL = 7
