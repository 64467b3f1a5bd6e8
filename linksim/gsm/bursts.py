"""Normal bursts, and the block that receives them."""

from fractions import Fraction
from functools import cached_property
from typing import Annotated

import numpy as np

from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.parameters import about
from linksim.core.records import Schedule
from linksim.core.signals import LLRS, SAMPLES
from linksim.core.traits import SOFT, SYMBOLS, WHITE_NOISE, Traits
from linksim.core.wire import Wire, strongest_run
from linksim.gsm.burst_equalizer import LONGEST_CHANNEL, Method, equalize
from linksim.gsm.tables import BURST_BITS, DATA_PLACES, NORMAL_BURSTS, SLOT_BITS, SYMBOL_RATE_HZ
from linksim.roles.coder import Decoder, Encoder

_BURST_PERIOD = round(0.005 * SYMBOL_RATE_HZ)  # A call gets 24 of every 26 TDMA frames: 200 bursts a second.


class GSMBursts(Encoder, name="gsm_bursts"):
    """Pack bits into the normal bursts of GSM.

    A burst is 3 tail bits, 57 data bits, a flag, 26 training bits, a flag, 57 data bits, 3 tail bits, and 8 guard bits.
    Bits (..., bursts x 114) become bits (..., bursts x 156). Follow this block with `gmsk`.

    It sets the symbol rate to GSM's. The time slots of other users are left out, but a fading channel keeps changing
    through them, so the bursts meet it 5 ms apart. The added bits do not count in Eb, unless `charge_training` is set.

    >>> "".join(map(str, ls.GSMBursts(0)(np.ones(114, int))[58:90]))
    '11000100101110000100010010111011'
    """

    sequence: Annotated[int, about("Which of the eight training sequences.", ge=0, le=7)] = 0

    ports = ()
    sizes = (114, SLOT_BITS)
    traits = Encoder.traits.but(overhead=Fraction(SLOT_BITS, 114))

    def describe(self, wire: Wire) -> Wire:
        return (
            super()
            .describe(wire)
            .but(sample_rate_hz=SYMBOL_RATE_HZ, schedule=Schedule(SLOT_BITS, _BURST_PERIOD - SLOT_BITS))
        )

    def inverse(self) -> list[Block]:
        return [GSMEqualizer()]

    def encode(self, words: np.ndarray) -> np.ndarray:
        slots = np.ones((*words.shape[:2], SLOT_BITS), np.uint8)
        slots[..., :BURST_BITS] = NORMAL_BURSTS[self.sequence] < 0
        slots[..., DATA_PLACES] = words
        return slots


class GSMEqualizer(Decoder, name="gsm_equalizer"):
    """Equalize each GSM burst, with a channel estimate from its own midamble.

    - "bcjr" is the soft max-log trellis detector. It then fits the taps and their drift to the whole burst, and runs
      again.
    - "mlse" does the same, but keeps only the signs.
    - "dfe" and "linear" are MMSE filters of 13 taps.
    - "none" uses only the strongest tap.

    It is given the channel's mean delay profile, but neither the taps nor the noise variance. Samples
    (..., bursts x 156) become LLRs (..., bursts x 114).

    >>> link = ls.Link(ls.GSMBursts() >> ls.GMSK(), ls.FIR([1, 0, 0, 0, 0, 0, 0.7j]) >> ls.AWGN(), bits=1140)
    >>> ls.sweep(link, ebn0_db=15, stop={"max_bits": 1e4})["decoder"]["ber"]
    array([0.])
    """

    method: Annotated[Method, about("The equalizer.")] = "bcjr"
    channel_length: Annotated[
        int | None, about("Taps to fit. Default: as many as hold 99% of the power.", ge=1, le=LONGEST_CHANNEL)
    ] = None

    takes = SAMPLES
    gives = LLRS
    ports = ("code", "signal_delay", "preamble", "delay_profile", "channel_span", "samples_per_symbol")
    undoes = GSMBursts
    traits = Traits(place="receiver", needs=(SYMBOLS, WHITE_NOISE, SOFT), in_words=True)

    @cached_property
    def _window(self) -> tuple[int, int]:
        """The first tap, and the number of taps."""
        profile = self.told.delay_profile
        if profile is None:
            first, end = self.told.channel_span or (self.told.signal_delay, self.told.signal_delay + 5)
            profile = np.repeat([0, 1], [first, end - first])
        for length in [self.channel_length] if self.channel_length else range(1, LONGEST_CHANNEL + 1):
            first = strongest_run(profile, length)
            if profile[first : first + length].sum() > 0.99 * profile.sum():
                break
        return first, length

    @property
    def lead(self) -> int:
        return self._window[0] + self.told.preamble

    def __nanoseconds__(self) -> float:
        return 200

    def describe(self, wire: Wire) -> Wire:
        points = getattr(wire.constellation, "points", np.array([1, -1]))
        if self.told.samples_per_symbol != 1 or points.tolist() != [1, -1]:
            raise LinksimError("gsm_equalizer takes one sample for each bit; put gmsk, msk or bpsk after gsm_bursts")
        return super().describe(wire.but(kind=LLRS, signal_delay=0, preamble=0, training=None, taps=None))

    def decode(self, words: np.ndarray) -> np.ndarray:
        rows = words[..., : BURST_BITS + self._window[1] - 1].reshape(-1, BURST_BITS + self._window[1] - 1)
        llrs = equalize(rows, NORMAL_BURSTS[self.encoder.sequence], self.method).llrs
        return llrs[:, DATA_PLACES].astype(words.real.dtype)
