"""The steps of a receiver, in the order in which a signal goes through them.

A block that undoes part of the transmitter says which step it completes, and a block that a user lists says which it
needs. That is how a link knows where the one goes among the others.
"""

from enum import IntEnum


class Step(IntEnum):
    RECEIVED = 0
    BASEBAND = 1
    FILTERED = 2
    SYMBOLS = 3  # One sample for each symbol.
