"""Frequency-shift keying, and two ways to detect it."""

import math
from fractions import Fraction
from functools import cached_property
from typing import Annotated, Literal

import numpy as np

from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.grouping import Groups
from linksim.core.oscillator import complex_type, tone
from linksim.core.parameters import about
from linksim.core.role import Role
from linksim.core.signals import BITS, SAMPLES
from linksim.core.streaming import retimed_by, sender_of, wire_at
from linksim.core.traits import BASEBAND, UNIT_GAIN, Traits
from linksim.core.wire import Wire
from linksim.modem.modulator import check_order, gray_order, label_bits
from linksim.modem.pulse import SymbolRate


class FSK(Role, name="fsk"):
    r"""Frequency-shift keying with continuous phase.

    $$
    f_k = \frac{(M - 1 - 2 k) h}{2 T}, \quad k = 0, ..., M - 1
    $$

    The bits choose one of $M$ tones $f_k$ by a Gray code. Here $T$ is the symbol time, and $h$ is `spacing`. A whole
    number $h$ makes the tones orthogonal. The magnitude is 1.

    A link appends a bank of correlators, `fsk_detector`, to its receivers. Bits (..., symbols x bits per symbol) become
    samples (..., symbols x samples per symbol).

    >>> np.angle(ls.FSK(2, samples_per_symbol=2)([0, 1]), deg=True).round()[[0, 1, 3]]
    array([ 0., 90., 90.])
    """

    order: Annotated[int, about("Number of tones M, a power of two.", ge=2, le=256)] = 2
    spacing: Annotated[float, about("Tone spacing in symbol rates: the modulation index.", ge=0.1, le=16)] = 1.0
    samples_per_symbol: Annotated[
        int | None, about("Samples for each symbol. Default: twice what the tones need, and 8 at least.", ge=2, le=8192)
    ] = None
    detection: Annotated[
        Literal["noncoherent", "coherent"], about("Decide by each correlation's magnitude, or by its real part.")
    ] = "noncoherent"
    symbol_rate_hz: SymbolRate = None

    takes = BITS
    gives = SAMPLES
    ports = ("precision",)

    @property
    def traits(self) -> Traits:
        return Traits(place="transmitter", symbol_bits=self.bits_per_symbol, training=None)

    def check(self) -> None:
        check_order(self.order)
        if self._length < self.order * self.spacing:
            raise LinksimError(
                f"the tones would alias; raise samples_per_symbol to {math.ceil(self.order * self.spacing)}"
            )
        if self.detection == "coherent" and self.spacing % 1:
            raise LinksimError("coherent detection needs a whole spacing; for a spacing of 0.5, use the block msk")

    @property
    def bits_per_symbol(self) -> int:
        """How many bits one symbol carries."""
        return self.order.bit_length() - 1

    @property
    def _length(self) -> int:
        return self.samples_per_symbol or max(2 * math.ceil(self.order * self.spacing), 8)

    @property
    def _levels(self) -> np.ndarray:
        """Each label's frequency, in half spacings."""
        return gray_order(np.arange(self.order - 1, -self.order, -2))

    @cached_property
    def _tones(self) -> np.ndarray:
        return tone(self._levels[:, None] * self.spacing / 2, np.arange(self._length) / self._length)

    @property
    def rate(self) -> Fraction:
        return Fraction(self._length, self.bits_per_symbol)

    def describe(self, wire: Wire) -> Wire:
        if (wire.signal_delay + wire.preamble) % self.bits_per_symbol:
            raise LinksimError(
                f"the bits reach fsk late by part of a symbol; delay them by a multiple of {self.bits_per_symbol}"
            )
        output = wire.but(bits_per_sample=wire.bits_per_sample or Fraction(1)).retimed(self.rate, 0)
        return output.but(
            kind=SAMPLES,
            transmitter=(self,),
            taps=np.append(np.zeros(output.signal_delay), 1.0),
            channel_span=(output.signal_delay, output.signal_delay + 1),
            noise_variance=0.0,
            power=1.0,
            samples_per_symbol=Fraction(self._length),
            sample_rate_hz=self.symbol_rate_hz and self.symbol_rate_hz * self._length,
            bandwidth=min(((self.order - 1) * self.spacing / 2 + 1) / self._length, 0.5),
            is_complex=True,
            textbook=wire.textbook and not self.spacing % 1,
        )

    def inverse(self) -> list[Block]:
        return [FSKDetector()]

    def backlog(self, length: int) -> int:
        return self.bits_per_symbol

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._groups, self._total = Groups(self.bits_per_symbol), np.zeros((streams, 1), np.int64)

    def process(self, bits: np.ndarray) -> np.ndarray:
        labels = self._groups(bits) @ (1 << np.arange(self.bits_per_symbol)[::-1])
        totals = np.cumsum(np.concatenate([self._total, self._levels[labels]], axis=1), axis=1)
        self._total, dtype = totals[:, -1:].copy(), complex_type(np.dtype(self.told.precision))
        starts = tone(self.spacing / 2, totals[:, :-1, None]).astype(dtype)
        return (starts * self._tones.astype(dtype)[labels]).reshape(len(bits), -1)


class FSKDetector(Role, name="fsk_detector"):
    r"""Detect FSK with a bank of correlators.

    $$
    c_k = \sum_n x[n] e^{-j 2 \pi f_k n}
    $$

    The sum runs over one symbol, and $f_k$ are the tones of the transmitter's `fsk`, in cycles per sample. It gives the
    bits of the tone with the largest $|c_k|$. Coherent detection takes the real part instead, after removing the
    symbol's starting phase. Samples (..., symbols x samples per symbol) become bits (..., symbols x bits per symbol).

    >>> (ls.FSK(4) >> ls.FSKDetector())([1, 0, 0, 1])
    array([1, 0, 0, 1], dtype=uint8)
    """

    takes = SAMPLES
    gives = BITS
    ports = ("transmitter", "signal_delay")
    traits = Traits(place="receiver", needs=(BASEBAND, UNIT_GAIN))

    @cached_property
    def _format(self) -> FSK:
        return sender_of(self, FSK)

    @property
    def rate(self) -> Fraction:
        return 1 / self._format.rate

    @property
    def delay(self) -> int:
        return self._earlier - round(self.told.signal_delay * self.rate)

    @property
    def _earlier(self) -> int:
        """Bits of delay from before the modulator, which stay."""
        return wire_at(self._format).signal_delay

    def describe(self, wire: Wire) -> Wire:
        return retimed_by(self, wire).but(taps=None)

    def backlog(self, length: int) -> int:
        return self.told.signal_delay + self._format._length

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._groups = Groups(self._format._length, skip=self.told.signal_delay - int(self._earlier / self.rate))
        self._count = 0

    def process(self, signal: np.ndarray) -> np.ndarray:
        form, symbols = self._format, self._groups(signal)
        matches = symbols @ form._tones.conj().T.astype(complex_type(signal.dtype))
        self._count += symbols.shape[1]
        if form.detection == "coherent":  # Every symbol turns the phase by an odd number of half spacings.
            scores = (
                matches.real
                * (-1) ** (int(form.spacing) * np.arange(self._count - symbols.shape[1], self._count))[:, None]
            )
        else:
            scores = matches.real**2 + matches.imag**2
        return label_bits(form.bits_per_symbol).astype(np.uint8)[np.argmax(scores, axis=2)].reshape(len(signal), -1)


class Discriminator(Role, name="discriminator"):
    r"""A frequency discriminator, which gives the instantaneous frequency.

    $$
    y[n] = \arg(x[n] x^*[n - 1]) / (2 \pi)
    $$

    The output is in cycles per sample. It turns FSK, MSK or GMSK into a real signal like PAM, and needs no carrier
    phase. Samples (..., time) become real samples (..., time).

    >>> ls.Discriminator()([1, 1j, -1, 1j])
    array([ 0.  ,  0.25,  0.25, -0.25])
    """

    takes = SAMPLES
    traits = Traits(needs=(BASEBAND,))

    def describe(self, wire: Wire) -> Wire:
        return wire.but(taps=None, is_complex=False, noise_variance=None, textbook=False)

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._previous = np.zeros((streams, 1), dtype)

    def process(self, signal: np.ndarray) -> np.ndarray:
        joined = np.concatenate([self._previous, signal], axis=1)
        self._previous = joined[:, -1:].copy()
        return np.angle(signal * joined[:, :-1].conj() + 0) / (2 * np.pi)
