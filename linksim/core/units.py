"""Parameters that need a sample rate, and those that give one quantity in several units."""

from typing import Annotated, Any

import numpy as np

from linksim.core.errors import LinksimError
from linksim.core.parameters import Parameter, about

SampleRate = Annotated[
    float | None, about("Sample rate, needed for values in hertz or seconds. Later blocks inherit it.", gt=0)
]
SoundRate = Annotated[float, about("Sample rate of the sound.", ge=4000, le=192_000)]
SPEED_OF_SOUND = 343.0  # In metres a second.
SOUND_RATE = Parameter("sample_rate_hz", SoundRate, 16000)


def sample_rate_of(block: Any, needed_for: str, remedy: str = "add sample_rate_hz") -> float:
    """The block's own `sample_rate_hz`, or the one that it inherits."""
    own, told = block.sample_rate_hz, block.told.sample_rate_hz
    if own and told and not np.isclose(own, told, rtol=1e-5):
        raise LinksimError(f"sample_rate_hz is {own:g}, but the blocks before it make it {told:g}; remove one of them")
    if not (own or told):
        raise LinksimError(f"{needed_for} needs the sample rate; {remedy}")
    return float(own or told)


def only_one(block: Any, *names: str) -> str | None:
    """Which of several parameters that set the same thing is given."""
    given = [name for name in names if getattr(block, name) is not None]
    if len(given) > 1:
        raise LinksimError(f"{' and '.join(given)} set the same thing; give one of them")
    return given[0] if given else None
