"""The acoustic modem's packets: bytes to sound, and one packet's sound to bytes."""

import hashlib
import struct
import zlib
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from equalizers.adaptive import DFE, Linear
from linksim.coding.convolutional import Convolutional
from linksim.coding.ldpc import LDPC
from linksim.core.block import Block
from linksim.core.errors import DivergenceError, LinksimError, brief, match_name
from linksim.core.parameters import Declared, Parsed, about
from linksim.experiment.catalog import built_in_block, modulation_named
from linksim.modem.demapper import soft_demap
from linksim.modem.modulator import Modulator, is_differential
from linksim.modem.psk import PSK
from linksim.modem.pulse_shapes import root_raised_cosine
from linksim.modem.sources import PRBS

RATE = 48000
HEADER = struct.Struct("<BIII")  # Kind of content, the packet's number, and the whole content's length and CRC.
_ROLLOFF, _REACH = 0.2, 12
_RMS = 0.35  # Peaks stay near full scale.
_DFE = DFE(forward=48, feedback=48)
_EQUALIZERS: dict[str, Any] = {
    "mmse": None,
    "dfe": _DFE,
    "linear": Linear(96),
    "lms": _DFE.replace(rule="nlms"),
    "none": None,
}


def _parse_modulation(value: Any) -> Modulator:
    found = modulation_named(value) if isinstance(value, str) else None
    if found and found[0] != "dpsk":
        value = built_in_block(found[0])(found[1])
    if not isinstance(value, Modulator) or is_differential(value):
        raise LinksimError(f"give bpsk, qpsk, 8psk, 16qam, 64qam, 4pam or the like, not {brief(value)}")
    return value


def _parse_equalizer(value: Any) -> Any:
    return value if isinstance(value, Block) else match_name("equalizer", value, _EQUALIZERS)


class Packet(NamedTuple):
    content: bytes  # Header and data.
    is_whole: bool
    symbols: np.ndarray  # As equalized.
    error_power: float  # From the sent symbols if it is whole, and otherwise from the nearest points.
    channel_errors: int  # Before decoding; known only if it is whole.
    taps: np.ndarray


class Modem(Declared):
    """The settings of the acoustic modem, which both ends must share, but for the equalizer.

    A packet is one second of symbols between two copies of a training sequence, in root raised cosine pulses on a
    carrier. Its bytes have a CRC, and are scrambled, coded and interleaved. The two copies show the clock drift and the
    response. "mmse" is a linear equalizer designed from a 32 ms estimate of that; "dfe" (RLS), "lms" (a DFE by NLMS),
    "linear" (RLS) or a block of your own learn from the training, at two samples for each symbol.

    >>> round(ls.Modem().bit_rate_hz), round(ls.Modem("qpsk", code="none").bit_rate_hz)
    (10511, 10518)
    """

    modulation: Annotated[Any, Parsed(_parse_modulation, "a name such as qpsk or 16qam, or a modulator")] = "16qam"
    equalizer: Annotated[Any, Parsed(_parse_equalizer, "mmse, dfe, linear, lms, none, or a block")] = "mmse"
    code: Annotated[
        Literal["convolutional", "punctured", "ldpc", "none"], about("The rates are 1/2, 3/4, 1/2 and 1.")
    ] = "convolutional"
    symbol_rate_hz: Annotated[float, about("24000 over a whole number.", ge=1000, le=12000)] = 6000
    carrier_hz: Annotated[float | None, about("Default: the band starts at 600 Hz.", gt=0)] = None

    def check(self) -> None:
        if abs(24000 / self.symbol_rate_hz - self._stride) > 1e-6:
            raise LinksimError(
                "symbol_rate_hz must be 24000 over a whole number: 12000, 8000, 6000, 4000, 2000, 1000..."
            )
        if not (half := (1 + _ROLLOFF) * self.symbol_rate_hz / 2) + 100 <= self._carrier_hz <= 21000 - half:
            raise LinksimError(f"at this symbol rate, carrier_hz must lie between {half + 100:g} and {21000 - half:g}")
        if self._data_bytes < 1:
            raise LinksimError("a packet is too short for this code; raise symbol_rate_hz, or choose another code")

    @property
    def bit_rate_hz(self) -> float:
        """Bits of content in one second."""
        return 8 * self._data_bytes * RATE / self._period

    @property
    def _stride(self) -> int:
        """Samples in half a symbol."""
        return round(RATE / 2 / self.symbol_rate_hz)

    @property
    def _carrier_hz(self) -> float:
        return self.carrier_hz or 600 + (1 + _ROLLOFF) * self.symbol_rate_hz / 2

    @cached_property
    def _modulator(self) -> Modulator:
        return _parse_modulation(self.modulation)

    @cached_property
    def _training(self) -> np.ndarray:
        return PSK(4)(_noise_bits(2 * max(round(0.128 * self.symbol_rate_hz), 256), "training"))

    @property
    def _payload(self) -> int:
        return round(self.symbol_rate_hz)

    @property
    def _period(self) -> int:
        return (len(self._training) + self._payload) * 2 * self._stride

    @property
    def _taps(self) -> int:
        """Of the estimate, in symbols. A quarter lie before the strongest."""
        return len(self._training) // 4

    @property
    def _channel_bits(self) -> int:
        return self._payload * self._modulator.bits_per_symbol

    @cached_property
    def _encoder(self) -> Block | None:
        if self.code in ("convolutional", "punctured"):
            return Convolutional(puncture=[1, 1, 1, 0, 0, 1] if self.code == "punctured" else None)
        return LDPC() if self.code == "ldpc" else None

    @property
    def _data_bytes(self) -> int:
        room = self._channel_bits
        bits = {"convolutional": room // 2 - 6, "punctured": room * 3 // 4 - 8, "ldpc": room // 1440 * 720}
        return bits.get(self.code, room) // 8 - HEADER.size - 4

    @cached_property
    def _scrambler(self) -> np.ndarray:
        return _noise_bits(self._channel_bits, "scrambler")

    @cached_property
    def _order(self) -> np.ndarray:
        """Neighbouring coded bits go far apart, by steps of the golden ratio."""
        return np.argsort(np.arange(self._channel_bits) * 0.6180339887498949 % 1)

    @cached_property
    def _pulse(self) -> np.ndarray:
        taps = root_raised_cosine(np.arange(-_REACH, _REACH + 1e-9, 0.5 / self._stride), _ROLLOFF)
        return taps * np.exp(2j * np.pi * self._carrier_hz / RATE * (np.arange(len(taps)) - len(taps) // 2))

    @property
    def _pattern(self) -> bytes:
        return np.packbits(PRBS(15)(8 * self._data_bytes)).tobytes()

    def _waveform(self, symbols: np.ndarray) -> np.ndarray:
        """Analytic, with the carrier's phase at 0 on the first symbol, and both tails of the pulse."""
        return _RMS * 2**0.5 * signal.upfirdn(self._pulse, symbols * self._turns(len(symbols), 2), 2 * self._stride)

    def _turns(self, count: int, strides: int) -> np.ndarray:
        return np.exp(2j * np.pi * self._carrier_hz / RATE * strides * self._stride * np.arange(count))

    def _coded(self, content: bytes) -> tuple[np.ndarray, int]:
        """The bits on the channel, and how many of them come from the encoder."""
        bits = np.unpackbits(np.frombuffer(content + zlib.crc32(content).to_bytes(4, "little"), np.uint8))
        bits = self._encoder.run(bits) if self._encoder else bits
        return (np.pad(bits, (0, self._channel_bits - len(bits))) ^ self._scrambler)[self._order], len(bits)

    def _sound(self, content: bytes | None) -> np.ndarray:
        """Training and packet; with None, the training that ends a transfer. It overlaps the next by its tails."""
        payload = np.zeros(0) if content is None else self._modulator.run(self._coded(content)[0])
        return self._waveform(np.concatenate([self._training, payload])).real

    @cached_property
    def _fit(self) -> tuple[np.ndarray, np.ndarray]:
        """The training's convolution matrix and its pseudo-inverse."""
        matrix = np.ascontiguousarray(sliding_window_view(self._training, self._taps)[:, ::-1])
        return matrix, np.linalg.solve(matrix.conj().T @ matrix, matrix.conj().T)

    @cached_property
    def _coded_length(self) -> int:
        return self._coded(bytes(HEADER.size + self._data_bytes))[1]

    def _decode(self, sound: np.ndarray) -> Packet:
        """`sound` is free of drift, starts a quarter of `_taps` before the training, and holds the next one too."""
        known, early, period = len(self._training), self._taps // 4, len(self._training) + self._payload
        filtered = signal.oaconvolve(sound, self._pulse, "same")[:: self._stride][: 2 * (period + known)]
        halves = (filtered * self._turns(len(filtered), 1).conj()).reshape(-1, 2)
        halves /= np.sqrt(np.mean(np.abs(halves) ** 2)) + 1e-300
        (matrix, inverse), rows = self._fit, np.arange(self._taps - 1, known)
        # The carrier's phase starts anew with each packet.
        first, second = halves[rows], halves[period + rows] * self._turns(period + 1, 2)[-1]
        taps = inverse @ (first + second) / 2
        noise = np.mean(np.abs([first, second] - matrix @ taps) ** 2) * 1.2 + 1e-6
        estimates = self._equalize(halves, taps, noise, early)[: known + self._payload]
        settled = slice(known // 2, known)
        estimates = estimates / (np.mean(estimates[settled] * self._training[settled].conj()) or 1)
        variance = float(np.mean(np.abs(estimates[settled] - self._training[settled]) ** 2)) + 1e-6
        symbols = estimates[known:] if np.iscomplexobj(self._modulator.points) else estimates[known:].real.copy()
        ratios = soft_demap(symbols[None], self._modulator, variance, False).ravel()
        llrs = np.empty(len(ratios))
        llrs[self._order] = ratios
        llrs = (llrs * (1 - 2.0 * self._scrambler))[: self._coded_length]
        bits = self._encoder.inverse()[0].run(llrs, code=self._encoder) if self._encoder else llrs < 0
        whole = np.packbits(bits).tobytes()[: HEADER.size + self._data_bytes + 4]
        content, decided = whole[:-4], (ratios < 0).astype(np.uint8)
        is_whole = zlib.crc32(content).to_bytes(4, "little") == whole[-4:]
        sent = self._coded(content)[0] if is_whole else decided
        error_power = float(np.mean(np.abs(symbols - self._modulator.run(sent)) ** 2))
        return Packet(content, is_whole, symbols, error_power, int(np.sum(sent != decided)), taps.ravel())

    def _equalize(self, halves: np.ndarray, taps: np.ndarray, noise: float, early: int) -> np.ndarray:
        if self.equalizer == "mmse":
            size = fft.next_fast_len(len(halves) + 4 * self._taps)
            responses, spectra = fft.fft(taps, size, axis=0), fft.fft(halves, size, axis=0)
            return fft.ifft(
                (spectra * responses.conj()).sum(axis=1) / ((np.abs(responses) ** 2).sum(axis=1) + 2 * noise)
            )
        if self.equalizer == "none":
            return halves[early:, 0]
        block = (self.equalizer if isinstance(self.equalizer, Block) else _EQUALIZERS[self.equalizer]).copy()
        facts = {
            "constellation": self._modulator,
            "training": self._training,
            "samples_per_symbol": 2,
            "signal_delay": 0,
        }
        try:
            told = {port: fact for port, fact in facts.items() if port in block.ports}
            return block.run(halves[early:].ravel(), **told)
        except DivergenceError:
            return np.zeros(len(halves), complex)


def _noise_bits(count: int, name: str) -> np.ndarray:
    """The same on every machine."""
    return np.unpackbits(np.frombuffer(hashlib.shake_128(name.encode()).digest(count // 8 + 1), np.uint8))[:count]


def signal_of(modem: Modem) -> tuple[Modulator, float, int]:
    """Its modulator, its carrier in Hz, and the data bytes of one packet."""
    return modem._modulator, modem._carrier_hz, modem._data_bytes
