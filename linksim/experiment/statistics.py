"""Error counts, and confidence intervals that take frames, not bits, as independent."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from linksim.link.trial import CODEWORD_ROW, GMI_ROW, GMI_UNIT

Z = 1.959963984540054
FEW_BAD_FRAMES = 10  # With fewer, a point's own bursts say too little about those it has not seen.


class Tally(NamedTuple):
    """The sums over one receiver's frames at one point. Fields may be arrays of running sums."""

    frames: Any = 0
    bit_errors: Any = 0
    bit_errors_squared: Any = 0  # Each frame's count, squared.
    frame_errors: Any = 0
    symbol_errors: Any = 0
    speech_snr_sum: Any = 0  # See speech_scores.py.
    speech_stoi_sum: Any = 0
    estimate_sum: Any = 0.0  # Of importance sampling, where each frame gives an estimate of the BER.
    estimate_squared_sum: Any = 0.0
    gmi_sum: Any = 0.0  # Of each frame's GMI, if the experiment asks for it.
    gmi_squared_sum: Any = 0.0
    codewords: Any = 0  # Of a block code, if there is one.
    codeword_errors: Any = 0
    codeword_errors_squared: Any = 0
    pre_fec_bit_errors: Any = 0

    def running(self, counts: np.ndarray) -> "Tally":
        """The tally after each further frame of `counts` (rows, frames).

        The rows are bit errors, symbol errors, and any speech scores, GMI and counts of codewords. Floating-point
        counts are bit errors and an estimate.
        """
        estimates = counts[1] if counts.dtype.kind == "f" else np.zeros(counts.shape[1])
        counts = np.array([counts[0], 0 * estimates], np.int64) if counts.dtype.kind == "f" else counts
        errors, scores = counts[0], np.cumsum(counts[2:GMI_ROW], axis=1) if len(counts) > 2 else np.zeros_like(counts)
        gmis = GMI_UNIT * counts[GMI_ROW] if len(counts) > GMI_ROW else None
        return Tally(
            self.frames + np.arange(1, len(errors) + 1),
            self.bit_errors + np.cumsum(errors),
            self.bit_errors_squared + np.cumsum(errors**2, dtype=object if self.bit_errors_squared > 2**62 else None),
            self.frame_errors + np.cumsum(errors > 0),
            self.symbol_errors + np.cumsum(counts[1]),
            self.speech_snr_sum + scores[0],
            self.speech_stoi_sum + scores[1],
            _running_sums(self.estimate_sum, estimates),
            _running_sums(self.estimate_squared_sum, estimates**2),
            np.zeros(len(errors)) if gmis is None else _running_sums(self.gmi_sum, gmis),
            np.zeros(len(errors)) if gmis is None else _running_sums(self.gmi_squared_sum, gmis**2),
            *self._running_codewords(counts),
        )

    def _running_codewords(self, counts: np.ndarray) -> list[np.ndarray]:
        if len(counts) <= CODEWORD_ROW:
            return [np.zeros(counts.shape[1], np.int64)] * 4
        words, errors, bit_errors = counts[CODEWORD_ROW:]
        return [
            self.codewords + np.cumsum(words),
            self.codeword_errors + np.cumsum(errors),
            self.codeword_errors_squared
            + np.cumsum(errors**2, dtype=object if self.codeword_errors_squared > 2**62 else None),
            self.pre_fec_bit_errors + np.cumsum(bit_errors),
        ]

    def entry(self, index: int) -> "Tally":
        """One tally out of running ones."""
        return Tally(*(type(zero)(sums[index]) for sums, zero in zip(self, Tally(), strict=True)))

    def dispersion(self, bits: int) -> Any:
        """The variance of a frame's error count over that of `bits` independent bits: about the size of a burst."""
        frames = np.asarray(self.frames, float)
        mean = self.bit_errors / np.maximum(frames, 1)
        variance = (np.asarray(self.bit_errors_squared, float) - frames * mean**2) / np.maximum(frames - 1, 1)
        return variance / np.maximum(mean * (1 - mean / bits), 1e-300)

    def design_effect(self, bits: int) -> Any:
        """The dispersion, widened for the numbers of frames and of bad frames behind it, and never below 1."""
        freedom = np.maximum(self.frames - 1, 1)
        # Beyond 30 frames a series in 1 / freedom is exact enough, and quick enough to run after every frame.
        series = Z + (Z**3 + Z) / 4 / freedom + 2.9 / np.asarray(freedom, float) ** 2
        t = special.stdtrit(freedom, 0.975) if np.ndim(freedom) == 0 and freedom < 30 else series
        unseen = 1 + 3 / np.maximum(self.frame_errors, 1)  # A few bursts usually lack the rare long ones.
        return np.maximum(self.dispersion(bits) * (t / Z) ** 2 * unseen, 1.0)

    def relative_half_width(self, bits: int) -> Any:
        """A close upper estimate of half the 95% interval over the BER."""
        if np.any(self.estimate_sum):
            spread = self.frames * self.estimate_squared_sum / np.maximum(self.estimate_sum**2, 1e-300) - 1
            width = special.stdtrit(np.maximum(self.frames - 1, 1), 0.975) * np.sqrt(
                np.abs(spread) / np.maximum(self.frames - 1, 1)
            )
            return np.where(self.frames > 1, width, 1.0)
        events = np.maximum(self.bit_errors / self.design_effect(bits), 1e-9)
        return Z * np.sqrt((1 - self.bit_errors / (np.maximum(self.frames, 1) * bits)) / events) + 0.7 / events


def _running_sums(start: float, values: np.ndarray) -> np.ndarray:
    """A fixed order of summing keeps rounding repeatable."""
    return np.cumsum(np.append(start, values))[1:]


def gmi_interval(tally: Tally, most: int) -> tuple[float, float, float]:
    """The mean of the frames' GMI, and the ends of its 95% interval by Student's t. All lie from 0 to `most`."""
    mean, freedom, width = tally.gmi_sum / tally.frames, tally.frames - 1, np.inf
    if freedom:
        width = special.stdtrit(freedom, 0.975) * np.sqrt(abs(tally.gmi_squared_sum / tally.frames - mean**2) / freedom)
    gmi, low, high = np.clip([mean, mean - width, mean + width], 0, most).tolist()
    return gmi, low, high


def binomial_interval(events: float, trials: float) -> tuple[float, float]:
    """The Clopper-Pearson 95% interval. The counts need not be whole."""
    low = special.betaincinv(events, trials - events + 1, 0.025) if events > 0 else 0.0
    high = special.betaincinv(events + 1, trials - events, 0.975) if events < trials else 1.0
    return float(low) if low > 1e-30 else 0.0, float(high)


def ber_interval(
    tally: Tally, bits: int, longest_burst: int | None = None, typical_burst: float | None = None
) -> tuple[float, float]:
    """The 95% interval of the BER: Clopper-Pearson on the counts divided by the design effect (Korn and Graubard).

    `longest_burst` is given for a link without memory. `typical_burst` is the dispersion at a neighbouring point;
    it stands in where this point has few bad frames. With neither errors nor a neighbour, a burst is half a frame.
    """
    effect = float(tally.design_effect(bits))
    if tally.frames < 2:
        effect = bits
    elif tally.frame_errors < FEW_BAD_FRAMES:
        effect = max(effect, typical_burst or (1 if tally.bit_errors else bits / 2))
    effect = min(effect, longest_burst or bits)
    return binomial_interval(tally.bit_errors / effect, tally.frames * bits / effect)
