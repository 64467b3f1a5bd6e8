"""One burst of the modem: bytes to symbols to sound, and the way back from each."""

import hashlib
import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import signal

from linksim.coding.convolutional import Convolutional
from linksim.coding.convolutional_decoders import soft_decode
from linksim.coding.ldpc import LDPC
from linksim.modem.modulator import Modulator
from linksim.modem.psk import PSK
from linksim.modem.pulse_shapes import root_raised_cosine

RATE = 48000
ROLLOFF = 0.2
CODE_RATES = {"convolutional": 1 / 2, "punctured": 3 / 4, "ldpc": 1 / 2, "none": 1.0}
CHECK_BYTES = 4
PILOT_SPACING = 12
_PULSE_REACH = 12  # In symbols, to each side.
_RMS = 0.35  # Peaks stay near full scale.
_LEAST_PILOTS = 32
_LOWEST_HZ, _HIGHEST_HZ = 100, 21000


@dataclass(frozen=True)
class Band:
    """Root raised cosine pulses on a carrier. `stride` is the number of samples in half a symbol."""

    stride: int
    carrier_hz: float

    @property
    def symbol_rate_hz(self) -> float:
        return RATE / 2 / self.stride

    @property
    def turn(self) -> float:
        """The carrier's angle in half a symbol."""
        return 2 * np.pi * self.carrier_hz / RATE * self.stride

    @property
    def tail(self) -> int:
        """Samples of sound before the first symbol, and after the last."""
        return 2 * self.stride * _PULSE_REACH

    @property
    def carrier_limits_hz(self) -> tuple[int, int]:
        """Between which carriers the band stays within what a card can play."""
        half = (1 + ROLLOFF) * self.symbol_rate_hz / 2
        return int(_LOWEST_HZ + half), _HIGHEST_HZ - int(half)

    @property
    def is_playable(self) -> bool:
        return self.carrier_limits_hz[0] <= self.carrier_hz <= self.carrier_limits_hz[1]

    @property
    def edges_hz(self) -> tuple[float, float]:
        """Where the spectrum has fallen by half."""
        return self.carrier_hz - self.symbol_rate_hz / 2, self.carrier_hz + self.symbol_rate_hz / 2

    @cached_property
    def _pulse(self) -> np.ndarray:
        times = np.arange(-self.tail, self.tail + 1) / self.stride
        return root_raised_cosine(times / 2, ROLLOFF) * np.exp(1j * self.turn * times)

    def sound(self, symbols: np.ndarray) -> np.ndarray:
        turned = symbols * np.exp(2j * self.turn * np.arange(len(symbols)))
        return np.clip(_RMS * 2**0.5 * signal.upfirdn(self._pulse, turned, 2 * self.stride).real, -1, 1)

    def baseband(self, sound: np.ndarray) -> np.ndarray:
        """The matched filter's output, at two samples for each symbol."""
        filtered = signal.oaconvolve(sound, self._pulse, "same")[:: self.stride]
        return filtered * np.exp(-1j * self.turn * np.arange(len(filtered)))


@dataclass(frozen=True, eq=False)
class Burst:
    """`training` known symbols, and then `size` bytes and their CRC, with a known pilot in every twelve symbols.

    The bits are coded, sent `copies` times, scrambled and interleaved. The receiver allows for a response that starts
    `early_s` before its strongest part and ends `late_s` after it.
    """

    band: Band
    modulator: Modulator
    code: str
    size: int
    training: int
    early_s: float
    late_s: float
    copies: int = 1

    @cached_property
    def _coded_bits(self) -> int:
        return len(self._encoded(bytes(self.size)))

    @cached_property
    def length(self) -> int:
        """In symbols."""
        data = -(-self.copies * self._coded_bits // self.modulator.bits_per_symbol)
        return self.training + PILOT_SPACING * max(-(-data // (PILOT_SPACING - 1)), _LEAST_PILOTS)

    @property
    def samples(self) -> int:
        """Of its sound."""
        return 2 * self.band.stride * (self.length - 1) + 2 * self.band.tail + 1

    @cached_property
    def pilot_places(self) -> np.ndarray:
        return np.arange(self.training + PILOT_SPACING - 1, self.length, PILOT_SPACING)

    @cached_property
    def data_places(self) -> np.ndarray:
        return np.delete(np.arange(self.training, self.length), self.pilot_places - self.training)

    @cached_property
    def known(self) -> np.ndarray:
        """Its symbols, with zeros for the data. Pilots are points of the constellation, so that a DFE can pass them."""
        symbols = np.zeros(self.length, complex)
        symbols[: self.training] = PSK(4).run(_noise_bits(2 * self.training, f"training {self.training}"))
        pilot_bits = _noise_bits(len(self.pilot_places) * self.modulator.bits_per_symbol, "pilots")
        symbols[self.pilot_places] = self.modulator.run(pilot_bits)
        return symbols

    @cached_property
    def _sources(self) -> np.ndarray:
        """Which coded bit each sent bit is. Copies of the first ones fill whatever room is left."""
        count = len(self.data_places) * self.modulator.bits_per_symbol
        keys = np.frombuffer(hashlib.shake_128(b"interleaver").digest(8 * count), "<u8")
        return np.argsort(keys) % self._coded_bits

    @cached_property
    def _scrambler(self) -> np.ndarray:
        return _noise_bits(len(self._sources), "scrambler")

    def _encoded(self, content: bytes) -> np.ndarray:
        bits = np.unpackbits(np.frombuffer(content + _check_of(content), np.uint8))
        encoder = self._encoder
        if isinstance(encoder, LDPC):
            bits = np.pad(bits, (0, -len(bits) % encoder.data_bits))
        return bits if encoder is None else encoder.run(bits)

    @cached_property
    def _encoder(self) -> Convolutional | LDPC | None:
        if self.code in ("convolutional", "punctured"):
            puncture = [1, 1, 1, 0, 0, 1] if self.code == "punctured" else None
            return Convolutional(puncture=puncture, length=8 * (self.size + CHECK_BYTES))
        return LDPC() if self.code == "ldpc" else None

    def bits(self, content: bytes) -> np.ndarray:
        """As the data symbols carry them."""
        return self._encoded(content)[self._sources] ^ self._scrambler

    def symbols(self, content: bytes) -> np.ndarray:
        symbols = self.known.copy()
        symbols[self.data_places] = self.modulator.run(self.bits(content))
        return symbols

    def sound(self, content: bytes) -> np.ndarray:
        return self.band.sound(self.symbols(content))

    def decode(self, llrs: np.ndarray) -> tuple[bytes, bool]:
        """From the LLRs of the sent bits: the content, and whether its CRC holds."""
        coded, encoder = self._gathered(llrs), self._encoder
        bits = coded < 0 if encoder is None else encoder.inverse()[0].run(coded, code=encoder)
        decoded = np.packbits(bits).tobytes()
        content, check = decoded[: self.size], decoded[self.size : self.size + CHECK_BYTES]
        return content, check == _check_of(content)

    def improved(self, llrs: np.ndarray) -> np.ndarray:
        """The LLRs of the sent bits, with what their copies and a convolutional code say about them."""
        coded = self._gathered(llrs)
        if isinstance(self._encoder, Convolutional):
            coded = coded + soft_decode(self._encoder, coded[None, None])[1].ravel()
        return coded[self._sources] * (1 - 2.0 * self._scrambler)

    def _gathered(self, llrs: np.ndarray) -> np.ndarray:
        return np.bincount(self._sources, llrs * (1 - 2.0 * self._scrambler))


def _check_of(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(CHECK_BYTES, "little")


def _noise_bits(count: int, name: str) -> np.ndarray:
    """The same on every machine."""
    return np.unpackbits(np.frombuffer(hashlib.shake_128(name.encode()).digest(count // 8 + 1), np.uint8))[:count]
