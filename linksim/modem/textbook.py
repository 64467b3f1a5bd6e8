"""Which of the textbook's modulators a waveform equals."""

from typing import Any

from linksim.modem.dpsk import DPSK
from linksim.modem.fsk import FSK
from linksim.modem.modulator import Modulator
from linksim.modem.offset import OffsetModulator
from linksim.modem.psk import PSK
from linksim.modem.turning import Pi4DQPSK


def textbook_twin(modulator: Any) -> Any:
    """The plain modulator with the same error rates, or None if there are none in closed form."""
    if isinstance(modulator, OffsetModulator):
        is_exact = modulator._is_exact and getattr(modulator, "precoded", True)
        return PSK(1 << modulator._bits_per_symbol) if is_exact else None
    if isinstance(modulator, Pi4DQPSK):
        return DPSK(4)
    is_orthogonal = isinstance(modulator, FSK) and not modulator.spacing % 1
    return modulator if is_orthogonal or isinstance(modulator, Modulator) else None
