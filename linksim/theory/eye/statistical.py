"""The statistical eye: the error ratio at every sampling phase and threshold."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from scipy import special

from linksim.core.parameters import Parameter, about
from linksim.theory.eye.jitter import PHASE_STEP, Jitter, joint_weights
from linksim.theory.eye.sampling import Sampler, Slicer, bit_errors

_THRESHOLDS = 601
_PHASE_STRIDE = 2
_TARGET = Parameter("target_ber", Annotated[float, about("", ge=1e-30, le=0.1)], 1e-12)


@dataclass(frozen=True, eq=False, repr=False)
class StatisticalEye:
    """The error ratio of a link at every sampling phase and threshold, as `statistical_eye` returns it.

    PAM with M levels has M - 1 eyes, which are listed from the lowest up. An eye's error ratio is the probability that
    a symbol falls on the wrong side of its threshold. A DFE's earlier decisions are taken to be right.

    - `phases_ui`: the sampling phases, from -1 to 1 unit interval. The link samples at 0.
    - `thresholds_v`: the thresholds.
    - `unit`: "V" if the link's pulse has `amplitude_v`. Otherwise it is empty, and amplitudes are the constellation's.
    - `error_ratios`: shape (eyes, phases, thresholds).
    - `horizontal_bathtubs`: shape (eyes, phases), with each threshold halfway between its levels.

    >>> eye = ls.statistical_eye(ls.Link(ls.PAM(4) >> ls.Pulse("rrc", 8)), ebn0_db=25)
    >>> eye.heights_v(1e-12).round(2)
    array([0.52, 0.52, 0.52])
    """

    phases_ui: np.ndarray
    thresholds_v: np.ndarray
    error_ratios: np.ndarray
    horizontal_bathtubs: np.ndarray
    slicer: Slicer  # At the cursor.
    unit: str

    @property
    def vertical_bathtubs(self) -> np.ndarray:
        """The error ratios (eyes, thresholds) at the cursor."""
        return self.error_ratios[:, len(self.phases_ui) // 2]

    @property
    def ber(self) -> float:
        """The BER with Gray labels, at the cursor and with the thresholds halfway between the levels."""
        order = len(self.slicer.centres)
        return float(np.sum(self.slicer.decisions() * bit_errors(order)) / (order * np.log2(order)))

    def heights_v(self, target_ber: float = 1e-12) -> np.ndarray:
        """Each eye's opening at the cursor. It is 0 for a closed eye."""
        return np.array([_opening(self.thresholds_v, row, target_ber) for row in self.vertical_bathtubs])

    def widths_ui(self, target_ber: float = 1e-12) -> np.ndarray:
        """Each eye's opening at its threshold. It is 0 for a closed eye."""
        return np.array([_opening(self.phases_ui, row, target_ber) for row in self.horizontal_bathtubs])

    def height_v(self, target_ber: float = 1e-12) -> float:
        """The smallest of the eyes' heights."""
        return float(self.heights_v(target_ber).min())

    def width_ui(self, target_ber: float = 1e-12) -> float:
        """The smallest of the eyes' widths."""
        return float(self.widths_ui(target_ber).min())

    def plot(self, path: str | Path | None = None, *, target_ber: float = 1e-12) -> Any:
        """Draw the BER contours and both bathtub curves, save them if `path` is given, and return the figure."""
        from linksim.view.statistical_eye import plot_statistical_eye

        return plot_statistical_eye(self, _TARGET.check(target_ber), path)

    def __repr__(self) -> str:
        height = f"{self.height_v():.3g} {self.unit}".strip()
        return f"Statistical eye: BER {self.ber:.2e}; at 1e-12, height {height} and width {self.width_ui():.3f} UI"


def statistical_eye(
    pulse: np.ndarray,
    samples_per_symbol: float,
    levels: int | Sequence[float] | np.ndarray,
    *,
    cursor: float,
    dfe_taps: Sequence[float] | np.ndarray = (),
    crosstalk: Sequence[np.ndarray] = (),
    noise_v: float,
    noise_correlation: Sequence[float] | np.ndarray = (1.0,),
    random_jitter_ui: float = 0,
    dual_dirac_ui: float = 0,
    sinusoidal_jitter_ui: float = 0,
) -> StatisticalEye:
    """The eye of independent, equally likely symbols.

    - `pulse`: the response at the slicer to one symbol of value 1, in volts. A cubic spline joins its samples.
    - `levels`: the symbols' values; or their number, for values from -1 to 1.
    - `cursor`: the index in `pulse` at which the slicer samples. It may be a fraction.
    - `dfe_taps`: the volts that the DFE subtracts from the first, second and later postcursors, at every phase.
    - `crosstalk`: each aggressor's pulse response, on the time axis of `pulse`. It sends the same levels.
    - `noise_v`: the RMS of Gaussian noise at the slicer.
    - `noise_correlation`: its correlation at 0, 1, 2 and more symbols. It changes a DFE's bursts, and not the eye.
    - `random_jitter_ui` (RMS), `dual_dirac_ui` and `sinusoidal_jitter_ui` (both peak) move the sampling time.
    """
    sampler = Sampler(pulse, samples_per_symbol, levels, cursor, dfe_taps, crosstalk, noise_v, noise_correlation)
    return eye_of(sampler, Jitter(random_jitter_ui, dual_dirac_ui, sinusoidal_jitter_ui))


def eye_of(sampler: Sampler, *jitters: Jitter, unit: str = "V") -> StatisticalEye:
    """What `statistical_eye` does."""
    weights, slicer, steps = joint_weights(jitters), sampler.slicer(*jitters), round(1 / PHASE_STEP)
    rows = sampler.scan(steps + len(weights) // 2)
    thresholds = np.linspace(-1.5, 1.5, _THRESHOLDS) * sampler.centres[-1]
    starts = np.arange(0, 2 * steps + 1, _PHASE_STRIDE)
    averaging = np.zeros((len(starts), len(rows)))
    for row, start in zip(averaging, starts, strict=True):
        row[start : start + len(weights)] = weights

    def error_ratios(amplitudes: np.ndarray) -> np.ndarray:
        below = np.tensordot(averaging, sampler.below(rows, amplitudes), 1)
        # The levels under an eye err as those over its mirror image do.
        upper = np.cumsum(below[:, :0:-1], axis=1)[:, ::-1]
        return (upper + upper[:, ::-1, ::-1]).transpose(1, 0, 2) / len(sampler.levels)

    bathtubs = np.einsum("epe->ep", error_ratios(slicer.thresholds))
    return StatisticalEye((starts - steps) * PHASE_STEP, thresholds, error_ratios(thresholds), bathtubs, slicer, unit)


def _opening(places: np.ndarray, ratios: np.ndarray, target: float) -> float:
    """The length of the stretch about the lowest ratio that stays at or below `target`."""
    target, best = _TARGET.check(target), int(np.argmin(ratios))
    if ratios[best] > target:
        return 0.0
    scores, length = special.ndtri(np.clip(ratios, 1e-300, 0.5)), 0.0
    for side in (slice(best, None), slice(best, None, -1)):
        outside = np.flatnonzero(ratios[side] > target)
        pair = slice(outside[0] - 1, outside[0] + 1) if len(outside) else slice(-1, None)
        length += abs(np.interp(special.ndtri(target), scores[side][pair], places[side][pair]) - places[best])
    return float(length)
