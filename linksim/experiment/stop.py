"""When a point has run long enough."""

import math
from typing import Annotated, Any

import numpy as np

from linksim.core.parameters import Declared, about
from linksim.experiment.statistics import Tally

# An interval needs frames to stand on, so errors alone stop no point sooner than this.
MIN_FRAMES = 32
MIN_FRAMES_FOR_PRECISION = 100
DEFAULT_PRECISION = 0.1
DEFAULT_MAX_BITS = 10**8
_WEIGHTED_PRECISION = 0.03  # At least, for importance sampling, whose error counts say nothing.


class Stop(Declared, name="stop"):
    """Each receiver stops at each point on the first frame that meets one of these rules.

    With no rule given, they are precision 0.1 and 1e8 bits. Unless `max_bits` or `max_seconds` is given, 1e8 bits
    remain the limit. Error counts stop a point only from 32 frames on, and precision from 100.

    >>> ls.Stop(bit_errors=1000)
    Stop(bit_errors=1000, max_bits=100000000)
    """

    precision: Annotated[float | None, about("Half the 95% interval, relative to the BER.", gt=0, lt=1)] = None
    bit_errors: Annotated[int | None, about("Bit errors to count.", ge=1, le=10**18)] = None
    frame_errors: Annotated[int | None, about("Frames with errors to count.", ge=1, le=10**18)] = None
    max_bits: Annotated[int | None, about("Payload bits, rounded up to whole frames.", ge=1, le=10**18)] = None
    max_seconds: Annotated[float | None, about("Computing time, summed over workers. Counts then vary.", gt=0)] = None

    def check(self) -> None:
        if all(value is None for value in self.parameters.values()):
            vars(self)["precision"] = DEFAULT_PRECISION
        if self.max_bits is None and self.max_seconds is None:
            vars(self)["max_bits"] = DEFAULT_MAX_BITS

    @property
    def _weighted_precision(self) -> float:
        return min(self.precision or 1, _WEIGHTED_PRECISION)

    def _rules_met(self, tally: Tally, bits: int) -> dict[str, Any]:
        """Whether each rule that depends on counts is met, for one tally or for running ones."""
        out_of_bits = tally.frames * bits >= (self.max_bits or math.inf)
        enough = (tally.frames >= MIN_FRAMES) | out_of_bits
        met = {}
        if np.any(tally.estimate_sum):
            precise = tally.relative_half_width(bits) <= self._weighted_precision
            return {"precision": (tally.frames >= MIN_FRAMES_FOR_PRECISION) & precise, "max_bits": out_of_bits}
        if self.bit_errors:
            met["bit_errors"] = enough & (tally.bit_errors >= self.bit_errors)
        if self.frame_errors:
            met["frame_errors"] = enough & (tally.frame_errors >= self.frame_errors)
        if self.precision:
            precise = tally.relative_half_width(bits) <= self.precision
            met["precision"] = (tally.frames >= MIN_FRAMES_FOR_PRECISION) & precise
        return met | {"max_bits": out_of_bits}

    def _reason(self, tally: Tally, bits: int, seconds: float) -> str:
        """The rule that `tally` meets, or ""."""
        met = self._rules_met(tally, bits) | {"max_seconds": seconds >= (self.max_seconds or math.inf)}
        return next((rule for rule, is_met in met.items() if is_met), "")

    def _absorb(self, tally: Tally, counts: np.ndarray, bits: int) -> Tally:
        """`tally` with the frames of `counts` added, up to the first that meets a rule."""
        running = tally.running(counts)
        met = np.logical_or.reduce(list(self._rules_met(running, bits).values()))
        return running.entry(int(np.argmax(met)) if met.any() else -1)

    def _frames_expected(self, tally: Tally, bits: int, seconds: float) -> float:
        """A guess at how many frames the point will have when it stops."""
        guesses = [self.max_bits / bits if self.max_bits else math.inf]
        if self.max_seconds and seconds:
            guesses.append(tally.frames * self.max_seconds / seconds)
        if tally.estimate_sum:
            factor = float(tally.relative_half_width(bits)) / self._weighted_precision
            guesses.append(max(tally.frames * factor**2, MIN_FRAMES_FOR_PRECISION))
        elif tally.bit_errors:
            for wanted, counted in ((self.bit_errors, tally.bit_errors), (self.frame_errors, tally.frame_errors)):
                if wanted:
                    guesses.append(max(tally.frames * wanted / counted, MIN_FRAMES))
            if self.precision:
                factor = float(tally.relative_half_width(bits)) / self.precision
                guesses.append(max(tally.frames * factor**2, MIN_FRAMES_FOR_PRECISION))
        return max(min(guesses), tally.frames + 1)
