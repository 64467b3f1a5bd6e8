"""Sound settings for the equalizer families on a channel of hundreds or thousands of taps."""

from collections.abc import Callable, Sequence

import numpy as np

from equalizers.design import design_wiener
from linksim.analysis.compare.candidates import Candidate, shortened_mlse
from linksim.core.wire import strongest_run
from linksim.modem.modulator import Modulator

_LENGTHS = (3, 5, 7, 11, 15, 21, 31, 45, 63, 91, 127, 181, 255)
_FEEDBACKS = (1, 2, 4, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
_SLACK_DB = 0.25  # The shortest filter is taken whose mean square error is within this of the longest one's.
_MOST_DESIGN_TAPS = 1024
_MOST_MODEL_TAPS = 256
_MOST_RLS_WEIGHTS = 64
_MOST_SHORTENING_TAPS = 63
_SLOW_TRAINING = 32_000


class _Sizer:
    """Wiener errors on the channel's strongest part, at the most noise with which long filters meet the target."""

    def __init__(self, taps: np.ndarray, allowed_noise: float, feedback: int) -> None:
        first = strongest_run(np.abs(taps) ** 2, _MOST_DESIGN_TAPS)
        self._taps = taps[first : first + _MOST_DESIGN_TAPS]
        self._main = int(np.argmax(np.abs(self._taps)))
        self.noise = allowed_noise * float(np.sum(np.abs(taps) ** 2))
        for _ in range(10):
            if self._error(127, feedback, 63) < allowed_noise / (1 + allowed_noise):
                break
            self.noise /= 2

    def _error(self, length: int, feedback: int, delay: int) -> float:
        design = design_wiener(self._taps[None], np.array([self.noise]), length, feedback, self._main + delay)
        return float(design.errors[0])

    def _best(self, length: int, feedback: int) -> tuple[float, int]:
        """The least error among a few decision delays, and that delay. Trying all would take minutes."""
        delays = {round(share * (length - 1)) for share in (0.1, 0.3, 0.5, 0.75, 1)}
        return min((self._error(length, feedback, delay), delay) for delay in delays)

    def forward(self, feedback: int, longest: int = _LENGTHS[-1]) -> tuple[int, int]:
        """The forward length, and its decision delay."""
        length = _shortest(
            [size for size in _LENGTHS if size <= longest], lambda length: self._best(length, feedback)[0]
        )
        return length, self._best(length, feedback)[1]

    def feedback(self) -> int:
        return _shortest(_FEEDBACKS, lambda feedback: self._best(31, feedback)[0])


def _shortest(sizes: Sequence[int], error_of: Callable[[int], float]) -> int:
    good_enough = error_of(sizes[-1]) * 10 ** (_SLACK_DB / 10)
    return next(size for size in sizes if error_of(size) <= good_enough)


def _model_length(taps: np.ndarray, noise: float) -> int:
    """How many taps around the main one to estimate, so that the others add little to the noise."""
    powers, main = np.abs(taps) ** 2, int(np.argmax(np.abs(taps)))
    for length in range(8, _MOST_MODEL_TAPS, 8):
        first = max(main - (length - 1) // 2, 0)
        if powers.sum() - powers[first : first + length].sum() < 0.03 * noise:
            return min(length, len(taps))
    return min(_MOST_MODEL_TAPS, len(taps))


def long_candidates(taps: np.ndarray, modulator: Modulator, allowed_noise: float) -> tuple[list[Candidate], list[str]]:
    """As `candidates` does for a short channel."""
    without, with_feedback = _Sizer(taps, allowed_noise, 0), _Sizer(taps, allowed_noise, _FEEDBACKS[-1])
    (length, delay), feedback = without.forward(0), with_feedback.feedback()
    forward, feedback_delay = with_feedback.forward(feedback)
    modelled = _model_length(taps, with_feedback.noise)
    estimated = {"channel": "estimated", "channel_length": modelled}
    linear = {"length": length, "decision_delay": delay}
    dfe = {"forward": forward, "feedback": feedback, "decision_delay": feedback_delay}
    linear_lms = {"rule": "lms", "step": float(f"{0.05 / length / np.sum(np.abs(taps) ** 2):.2g}")}
    dfe_lms = {"rule": "lms", "step": float(f"{0.05 / (forward + feedback):.2g}"), "normalize": True}
    blind = {"block": "linear", "length": min(max(length, 7), 63)}

    def ample(weights: int) -> int:
        return max(1000, 40 * weights)

    found = [
        Candidate("none", {"block": "one_tap"}, 0),
        Candidate("zero forcing", {"block": "zero_forcing", **linear, **estimated}, ample(modelled)),
        Candidate("MMSE", {"block": "mmse", **linear, **estimated}, ample(modelled)),
        Candidate("least squares", {"block": "least_squares", **linear}, ample(length)),
        Candidate("LMS linear", {"block": "linear", **linear, **linear_lms}, _SLOW_TRAINING),
        Candidate("MMSE-DFE", {"block": "mmse_dfe", **dfe, **estimated}, ample(modelled)),
        Candidate("LMS DFE", {"block": "dfe", **dfe, **dfe_lms}, _SLOW_TRAINING),
        Candidate("blind CMA", blind | {"rule": "cma"}, _SLOW_TRAINING),
        Candidate("blind multimodulus", blind | {"rule": "multimodulus"}, _SLOW_TRAINING),
        *shortened_mlse(modulator, lambda memory: with_feedback.forward(memory, _MOST_SHORTENING_TAPS)),
    ]
    too_large = ["sequence detectors of the whole channel"]
    for name, entry, weights in (
        ("RLS linear", {"block": "linear", **linear}, length),
        ("RLS DFE", {"block": "dfe", **dfe}, forward + feedback),
    ):
        if weights <= _MOST_RLS_WEIGHTS:
            found.append(Candidate(name, entry | {"rule": "rls"}, ample(weights)))
        else:
            too_large.append(name)
    # Each frame needs a fit of its own, which takes longer than the rest, so frames are long and few.
    found = [own._replace(payload=2 * own.training) if own.training < _SLOW_TRAINING else own for own in found]
    return found, [
        f"Left out as too slow on this channel: {', '.join(too_large)}.",
        f"All {len(taps)} taps are simulated. Those that estimate the channel model {modelled} of them.",
    ]
