"""When a point has run long enough."""

import math
from typing import Annotated, Any

import numpy as np

from linksim.core.parameters import Declared, about
from linksim.experiment.statistics import Tally

# A confidence interval needs enough frames, so error counts stop no point sooner than this.
MIN_FRAMES = 32
MIN_FRAMES_FOR_PRECISION = 100
DEFAULT_PRECISION = 0.1
DEFAULT_MAX_BITS = 10**8
_ERROR_RULES = ("bit_errors", "frame_errors", "codeword_errors")
_WEIGHTED_PRECISION = 0.03  # Importance sampling runs to at least this, since its error counts are biased.


class Stop(Declared, name="stop"):
    r"""The rules that decide when a point of a sweep has run long enough.

    Each receiver stops at each point on the first frame that meets any one rule. With no rule given, `precision` is
    0.1. That rule is met when the 95% confidence interval of the BER is narrow enough:

    $$
    \frac{\mathrm{BER}_{\mathrm{high}} - \mathrm{BER}_{\mathrm{low}}}{2} \le \text{precision} \cdot \mathrm{BER}.
    $$

    A point with no errors would never stop, so `max_bits` is 1e8 unless you give it or `max_seconds`. An interval needs
    enough frames: the rules on errors apply from 32 frames on, and `precision` from 100.

    A decoder makes its errors a codeword at a time. `precision` allows for that, and `bit_errors` does not. To fix the
    number of independent failures, give `codeword_errors`.

    >>> ls.Stop(bit_errors=1000)
    Stop(bit_errors=1000, max_bits=100000000)
    """

    precision: Annotated[
        float | None, about("Stop when half the 95% interval is this share of the BER.", gt=0, lt=1)
    ] = None
    bit_errors: Annotated[int | None, about("Stop after this many bit errors.", ge=1, le=10**18)] = None
    frame_errors: Annotated[int | None, about("Stop after this many frames with errors.", ge=1, le=10**18)] = None
    max_bits: Annotated[
        int | None, about("Stop after this many payload bits, rounded up to whole frames.", ge=1, le=10**18)
    ] = None
    max_seconds: Annotated[
        float | None, about("Stop after this computing time, summed over workers. Counts then vary between runs.", gt=0)
    ] = None
    codeword_errors: Annotated[
        int | None, about("Stop after this many wrong codewords of the outermost block code.", ge=1, le=10**18)
    ] = None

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
        for rule in _ERROR_RULES:
            if wanted := getattr(self, rule):
                met[rule] = enough & (getattr(tally, rule) >= wanted)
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
            for wanted, counted in ((getattr(self, rule), getattr(tally, rule)) for rule in _ERROR_RULES):
                if wanted and counted:
                    guesses.append(max(tally.frames * wanted / counted, MIN_FRAMES))
            if self.precision:
                factor = float(tally.relative_half_width(bits)) / self.precision
                guesses.append(max(tally.frames * factor**2, MIN_FRAMES_FOR_PRECISION))
        return max(min(guesses), tally.frames + 1)
