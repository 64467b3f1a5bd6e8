"""The residual echo suppressor: a gain for each bin, and comfort noise in place of the background that it takes away.

While the near end talks, a Wiener gain removes the residual alone. Otherwise all is removed. A loud background
is lowered by the same factor whoever talks, so that it does not come and go.

The frames have a long window for analysis, and a short overlap for little delay.
"""

from typing import Any, NamedTuple

import numpy as np

from linksim.cancellers.bins import TINY, load_bins, store_bins
from linksim.cancellers.fourier import LANES, make_plan, new_spectra, transform, transform_back
from linksim.cancellers.linear_stream import Cancelled
from linksim.cancellers.residual import ERROR, WHITE, Residual, follow_residual, new_residual, unwanted
from linksim.kernels import simd
from linksim.kernels.jit import inlined, kernel

_SILENT = 1e-13
_DEEPEST = 0.06  # The least gain on a loud background.
_SOFTEST, _QUIETEST = 0.08, 1e-3  # The least gain on the echo: while the near end talks, and otherwise.


class _Gains(NamedTuple):
    passed: np.ndarray  # (2, bins): the power that the gains against echo and against noise last let through.
    loudest: float  # Of the background, over all bins.


class Suppressor:
    """Takes whole blocks, and gives them back `overlap` samples late. Where it removes nothing, it changes no bit."""

    def __init__(self, block: int, sample_rate_hz: float, background_db: float) -> None:
        self.overlap = overlap = block // 4
        rise, fade = (np.sin(np.pi / 2 * (np.arange(size) + 0.5) / size) for size in (2 * block - overlap, overlap))
        analysis = np.concatenate([rise, fade[::-1]])
        synthesis = np.concatenate([fade**2, np.ones(block - overlap), fade[::-1] ** 2]) / analysis[block - overlap :]
        self._analysis, self._synthesis = analysis.astype(np.float32), synthesis.astype(np.float32)
        self._unit_power = float(analysis @ analysis)
        self._plan, self._residual = make_plan(block), new_residual(block, sample_rate_hz, self._unit_power)
        passed = simd.aligned_zeros((2, block + LANES), np.float32)
        self._gains = _Gains(passed, 10 ** (background_db / 10) * self._unit_power * block)
        self._last: np.ndarray | None = None
        self._spill, self._random = np.zeros(overlap, np.float32), np.random.default_rng(0)

    def __call__(self, far: np.ndarray, microphone: np.ndarray, cancelled: Cancelled) -> np.ndarray:
        """What to take away from the output (count, block), `overlap` samples late."""
        count, block = microphone.shape
        # Uniform samples are quick to draw, and the transform makes them Gaussian.
        white = (self._random.random(microphone.shape, np.float32) - 0.5) * (12 / self._unit_power) ** 0.5
        blocks = np.array([cancelled.output, microphone - cancelled.errors, cancelled.errors, white, *far])
        blocks = np.concatenate([0 * blocks[:, :1] if self._last is None else self._last, blocks], axis=1)
        self._last = blocks[:, -1:]
        frames = np.concatenate([blocks[:, :-1], blocks[:, 1:]], axis=2).reshape(-1, 2 * block)
        frames *= self._analysis
        spectra = new_spectra(len(frames), block)
        transform(self._plan, frames, spectra)
        _weigh_frames(self._residual, self._gains, spectra, cancelled.misalignments, cancelled.verdicts)
        transform_back(self._plan, spectra[:count], frames[:count])
        removed = frames[:count, block - self.overlap :] * self._synthesis
        removed[0, : self.overlap] += self._spill
        removed[1:, : self.overlap] += removed[:-1, block:]
        self._spill = removed[-1, block:]
        return removed[:, :block]


@inlined
def _wiener(passed: np.ndarray, row: int, at: int, power: Any, other: Any, memory: float, least: float) -> Any:
    """The gain that keeps speech and removes `other`. What it last let through steadies its estimate of the speech."""
    speech = simd.load(passed, (row, at)) * memory + simd.maximum(power - other, 0) * (1 - memory)
    gain = simd.maximum(speech / (speech + other), least)
    simd.store(passed, (row, at), gain * gain * power + TINY)
    return gain


@kernel
def _weigh_frames(
    residual: Residual, gains: _Gains, spectra: np.ndarray, misalignments: np.ndarray, verdicts: np.ndarray
) -> None:
    """Turn the first spectra, which are the error's, into those of what is to be removed from it."""
    powers, state = residual.powers, residual.state[0]
    for frame in range(len(verdicts)):
        follow_residual(residual, spectra, misalignments, frame, verdicts[frame])
        talk, depth = min(residual.talk[0].hangover / 0.2, 1.0), min(2 * state.activity, 1.0) * state.presence
        lowering = 1 - state.presence * (1 - min(max(np.sqrt(gains.loudest / state.noise), _DEEPEST), 1.0))
        # A microphone that has gone dead gets no comfort noise.
        loudness = lowering * np.sqrt(min(3 * state.error / state.noise, 1.0)) if state.error > _SILENT else 0.0
        for at in range(0, powers.shape[1], LANES):
            error, noise = simd.load(powers, (ERROR, at)), simd.load(residual.background.noise, (at,))
            of_echo = _wiener(gains.passed, 0, at, error, unwanted(residual, at), 0.5, _SOFTEST)
            of_noise = _wiener(gains.passed, 1, at, error, noise + TINY, 0.88, lowering)
            kept = 1 - (1 - simd.maximum(of_echo * talk, _QUIETEST)) * depth
            removed = 1 - kept * simd.maximum(of_noise * talk, lowering)
            comfort = simd.sqrt((1 - kept * kept) * noise) * loudness
            (a, b), (c, d) = load_bins(spectra, frame, at), load_bins(spectra, WHITE * len(verdicts) + frame, at)
            store_bins(spectra, frame, at, a * removed - c * comfort, b * removed - d * comfort)
