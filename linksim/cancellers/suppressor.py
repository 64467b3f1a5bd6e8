"""The residual echo suppressor's frames: a long window for analysis, and a short overlap for little delay."""

import numpy as np

from linksim.cancellers.fourier import make_plan, new_spectra, transform, transform_back
from linksim.cancellers.residual import new_residual, weigh_frames


class Suppressor:
    """Takes whole blocks, and gives them back `overlap` samples late. Where it removes nothing, it changes no bit."""

    def __init__(self, block: int, sample_rate_hz: float) -> None:
        self.overlap = overlap = block // 4
        rise, fade = (np.sin(np.pi / 2 * (np.arange(size) + 0.5) / size) for size in (2 * block - overlap, overlap))
        analysis = np.concatenate([rise, fade[::-1]])
        synthesis = np.concatenate([fade**2, np.ones(block - overlap), fade[::-1] ** 2]) / analysis[block - overlap :]
        self._analysis, self._synthesis = analysis.astype(np.float32), synthesis.astype(np.float32)
        self._plan, self._residual = make_plan(block), new_residual(block, sample_rate_hz)
        self._last, self._spill = np.zeros((2, 1, block), np.float32), np.zeros(overlap, np.float32)

    def __call__(
        self, error: np.ndarray, echo: np.ndarray, verdicts: np.ndarray, misalignments: np.ndarray
    ) -> np.ndarray:
        """What to take away from `error` (count, block), `overlap` samples late."""
        count, block = error.shape
        blocks = np.concatenate([self._last, (error, echo)], axis=1)
        self._last = blocks[:, -1:]
        frames = np.concatenate([blocks[:, :-1], blocks[:, 1:]], axis=2).reshape(2 * count, -1)
        frames *= self._analysis
        spectra = new_spectra(2 * count, block)
        transform(self._plan, frames, spectra)
        weigh_frames(self._residual, spectra[:count], spectra[count:], misalignments, verdicts)
        transform_back(self._plan, spectra[:count], frames[:count])
        removed = frames[:count, block - self.overlap :] * self._synthesis
        removed[0, : self.overlap] += self._spill
        removed[1:, : self.overlap] += removed[:-1, block:]
        self._spill = removed[-1, block:]
        return removed[:, :block]
