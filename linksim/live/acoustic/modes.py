"""The modes in which a packet can be sent, and the header that names one."""

import struct
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from linksim.core.errors import LinksimError
from linksim.live.acoustic.bursts import CHECK_BYTES, CODE_RATES, PILOT_SPACING, RATE, Band, Burst
from linksim.modem.modulator import Modulator, usual_name
from linksim.modem.pam import PAM
from linksim.modem.psk import PSK
from linksim.modem.qam import QAM

LABEL = struct.Struct("<BIII")  # Kind of content, this piece's place in it, and the whole content's length and CRC.
SERIALS = 64
HEADER_STRIDE = 6
HEADER_CARRIERS_HZ = (3000, 6000, 9000, 12000, 15000, 18000)
_FAMILIES = (PSK, QAM, PAM)  # The number after theirs stands for a constellation of the user's own.
_FIELD_BITS = (2, 4, 2, 5, 15, 14, 6)  # Family, bits of a symbol, code, stride, carrier, size and serial number.
_HEADER_BYTES = sum(_FIELD_BITS) // 8
_MOST_BYTES = 16000
_MOST_SYMBOLS = 16000
_LDPC_WORD = 720


class _Layout(NamedTuple):
    header_training: int
    header_copies: int
    training_s: float
    least_training: int
    data_s: float
    early_s: float
    late_s: float


_LAYOUTS = {
    False: _Layout(512, 4, 0.256, 512, 1.25, 0.024, 0.27),
    True: _Layout(1536, 12, 0.68, 1024, 2.75, 0.08, 0.7),
}


@dataclass(frozen=True, eq=False)
class Mode:
    """A mode that `is_long` has a longer header, training and equalizer, for rooms that ring."""

    modulator: Modulator
    code: str
    band: Band
    is_long: bool

    def __str__(self) -> str:
        text = f"{usual_name(self.modulator)} at {self.band.symbol_rate_hz:g} Bd on {self.band.carrier_hz:g} Hz"
        return f"{text}; code {self.code}" + ("; long training" if self.is_long else "")

    @property
    def bits_per_symbol(self) -> float:
        """Of data, before coding."""
        return self.modulator.bits_per_symbol * CODE_RATES[self.code]

    @property
    def data_bytes(self) -> int:
        """In a full packet."""
        symbols = min(_LAYOUTS[self.is_long].data_s * self.band.symbol_rate_hz, _MOST_SYMBOLS)
        bits = min(int(symbols * (1 - 1 / PILOT_SPACING) * self.bits_per_symbol), 8 * _MOST_BYTES)
        if self.code == "ldpc":
            bits = max(bits // _LDPC_WORD, 1) * _LDPC_WORD
        return bits // 8 - LABEL.size - CHECK_BYTES

    @property
    def packet_s(self) -> float:
        """How long a full packet lasts, with its header."""
        return (self._header.samples + self.body(LABEL.size + self.data_bytes).samples) / RATE

    @property
    def bit_rate_hz(self) -> float:
        return 8 * self.data_bytes / self.packet_s

    def body(self, size: int) -> Burst:
        layout = _LAYOUTS[self.is_long]
        training = max(round(layout.training_s * self.band.symbol_rate_hz), layout.least_training)
        return Burst(self.band, self.modulator, self.code, size, training, layout.early_s, layout.late_s)

    def sound(self, content: bytes, serial: int) -> np.ndarray:
        """A whole packet."""
        fields = (
            _family_of(self.modulator),
            self.modulator.bits_per_symbol,
            list(CODE_RATES).index(self.code),
            self.band.stride,
            round(self.band.carrier_hz),
            len(content),
            serial,
        )
        number = 0
        for value, bits in zip(fields, _FIELD_BITS, strict=True):
            number = number << bits | value
        header = self._header.sound(number.to_bytes(_HEADER_BYTES, "big"))
        return np.concatenate([header, self.body(len(content)).sound(content)])

    @property
    def _header(self) -> Burst:
        """On the lowest of its carriers that lies in the band, or else on the nearest."""
        low, high = self.band.edges_hz
        carrier_hz = min(HEADER_CARRIERS_HZ, key=lambda carrier: max(low - carrier, carrier - high, 0))
        return header_burst(carrier_hz, self.is_long)


@cache
def header_burst(carrier_hz: int, is_long: bool) -> Burst:
    layout, band = _LAYOUTS[is_long], Band(HEADER_STRIDE, carrier_hz)
    training, late_s = layout.header_training, layout.late_s / 2
    return Burst(band, PSK(4), "convolutional", _HEADER_BYTES, training, layout.early_s, late_s, layout.header_copies)


def read_header(content: bytes, is_long: bool, own: Modulator | None) -> tuple[Mode, int, int]:
    """The mode, the size of the body and the packet's serial number. `own` is the receiver's modulation, if given."""
    number, fields = int.from_bytes(content, "big"), list[int]()
    for width in reversed(_FIELD_BITS):
        number, value = divmod(number, 1 << width)
        fields.insert(0, value)
    family, bits, code, stride, carrier_hz, size, serial = fields
    if family < len(_FAMILIES):
        modulator: Modulator = _FAMILIES[family](1 << bits)
    elif own is not None and own.bits_per_symbol == bits:
        modulator = own
    else:
        raise LinksimError("the sender uses a constellation of its own; give the receiver the same modulation")
    mode = Mode(modulator, list(CODE_RATES)[code], Band(stride, carrier_hz), is_long)
    if not (2 <= stride <= 24 and mode.band.is_playable and LABEL.size <= size <= LABEL.size + mode.data_bytes):
        raise LinksimError("a header names an unknown mode; use the same version of linksim at both ends")
    return mode, size, serial


def _family_of(modulator: Modulator) -> int:
    for number, family in enumerate(_FAMILIES):
        if type(modulator) is family and np.array_equal(family(len(modulator.points)).points, modulator.points):
            return number
    return len(_FAMILIES)
