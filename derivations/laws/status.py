"""The states of a firm at a given time: defaulted, alive, or defaulting just then."""

from enum import IntEnum


class Status(IntEnum):
    """A firm's default status at a time. The run-time library uses the same numbers."""

    DEFAULTED = 0
    ALIVE = 1
    DEFAULTS_NOW = 2


# The function that gives the probability, or density, of each status.
STATUSES = {"cdf": Status.DEFAULTED, "sf": Status.ALIVE, "pdf": Status.DEFAULTS_NOW}
