"""The modulations that the general receiver knows, and what it needs to know of each."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from linksim.core.block import Block
from linksim.core.errors import LinksimError, brief, plain_name
from linksim.core.geometry import symmetry
from linksim.experiment.catalog import built_in_block, modulation_named
from linksim.modem.dpsk import DPSK
from linksim.modem.modulator import Modulator
from linksim.modem.offset import OQPSK
from linksim.modem.on_off import OOK
from linksim.modem.pam import PAM
from linksim.modem.psk import PSK
from linksim.modem.turning import Pi4DQPSK

# Tones, and the outer ones' usual distance from the carrier in symbol rates.
_KEYINGS = {"fsk": (2, 0.5), "2fsk": (2, 0.5), "4fsk": (4, 1.5), "gfsk": (2, 0.25), "msk": (2, 0.25), "gmsk": (2, 0.25)}
_NAMES = "bpsk, qpsk, 8psk, dqpsk, pi4dqpsk, oqpsk, 16qam, 4pam, ook, fsk, 4fsk, msk, gmsk, gsm"


@dataclass(frozen=True)
class Format:
    """`modulator` has the points that the receiver's symbols end on."""

    modulator: Modulator
    tones: int = 0  # For FSK.
    deviation: float = 0.0  # The usual one, in symbol rates.
    is_on_off: bool = False
    is_offset: bool = False
    turns: bool = False  # By 45 degrees a symbol.
    given: Block | None = None  # The user's own block, if it is not `modulator`.

    @property
    def may_be_real(self) -> bool:
        """Whether a real recording can hold the signal at baseband."""
        return not (np.iscomplexobj(self.modulator.points) or self.is_offset)

    @property
    def symmetry(self) -> int:
        return symmetry(self.modulator.points)

    def half_width(self, deviation_hz: float | None, symbol_rate_hz: float) -> float:
        """The distance from the carrier that holds most of the power, in symbol rates."""
        if not self.tones:
            return 0.65
        return 0.5 + (deviation_hz / symbol_rate_hz if deviation_hz else self.deviation)


def format_of(modulation: Any) -> Format:
    """From a name or a block."""
    name = (
        plain_name(modulation).replace("_", "").replace("/", "").replace("π", "pi")
        if isinstance(modulation, str)
        else ""
    )
    if name in _KEYINGS:
        return Format(PAM(_KEYINGS[name][0]), *_KEYINGS[name])
    if name in ("ook", "ask", "2ask") or isinstance(modulation, OOK):
        return Format(PAM(2), is_on_off=True)
    if name == "oqpsk" or isinstance(modulation, OQPSK):
        return Format(PSK(2), is_offset=True, given=None if name else modulation.replace())
    if name == "pi4dqpsk" or isinstance(modulation, Pi4DQPSK):
        return Format(DPSK(4), turns=True)
    if isinstance(modulation, Modulator):
        return Format(modulation.replace())
    if not (found := name and modulation_named(modulation)):
        raise LinksimError(f"unknown modulation {brief(modulation)}; use {_NAMES} or the like")
    return Format(built_in_block(found[0])(found[1]))
