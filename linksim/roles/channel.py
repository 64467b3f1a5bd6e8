"""The base of what lies between transmitter and receiver."""

from linksim.core.moving_taps import MovingTaps
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.traits import Traits

SNR_NAMES = ("ebn0_db", "esn0_db", "snr_db")
# The levels that do not depend on the signal, each with the decibels by which a factor of ten raises the noise.
ABSOLUTE_LEVELS = {"variance": 10, "rms_v": 20, "density_v2_per_ghz": 10}
LEVEL_NAMES = (*SNR_NAMES, *ABSOLUTE_LEVELS)


class Channel(Role):
    """The base class of channels and impairments.

    `process` turns samples (streams, time) into samples (streams, time). A link needs the channel's output power to set
    the noise level, and its taps for receivers with perfect channel knowledge. It measures both, unless `describe`
    declares them.

    >>> class Limiter(ls.Channel):
    ...     def process(self, signal):
    ...         return np.tanh(signal)
    >>> ls.sweep(ls.Link(ls.PSK(2), Limiter() >> ls.AWGN()), ebn0_db=0).notes[0]
    'The signal power after Limiter was measured as 0.58.'
    """

    takes = SAMPLES
    traits = Traits(place="channel")

    @property
    def moving_taps(self) -> MovingTaps | None:
        """The paths of a time-varying channel, from which receivers get the true taps."""
        return None


def level_name(block: Role) -> str | None:
    """Which of its parameters sets the level of a block that adds noise."""
    return next((name for name in LEVEL_NAMES if getattr(block, name, None) is not None), None)
