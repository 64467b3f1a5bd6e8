"""Channel estimation from known symbols."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from linksim.core.errors import LinksimError


class LeastSquaresEstimator:
    """Fits y[n] = sum_k h[k] training[n - k] over the samples that depend on training symbols alone."""

    def __init__(self, training: np.ndarray, length: int) -> None:
        if len(training) < 2 * length:
            raise LinksimError(
                f"estimating {length} taps takes at least {2 * length} training symbols, but there are "
                f"{len(training)}; raise training (in an experiment file, under [frame])"
            )
        if len(training) * length > 1 << 24:
            raise LinksimError(
                f"{len(training)} training symbols for {length} taps is too much; the product may be 2^24"
            )
        self._regressors = np.ascontiguousarray(sliding_window_view(training, length)[:, ::-1])
        gram = self._regressors.conj().T @ self._regressors
        if np.linalg.cond(gram) > 1e10:
            raise LinksimError(f"the training symbols vary too little to tell {length} taps apart; use more of them")
        self._solver = np.linalg.solve(gram, self._regressors.conj().T)

    def __call__(self, received: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The taps (streams, length) and noise variances (streams,), from samples (streams, len(training))."""
        rows, length = self._regressors.shape
        observed = received[:, length - 1 :]
        taps = observed @ self._solver.T
        residual = observed - taps @ self._regressors.T
        return taps, (np.abs(residual) ** 2).sum(axis=1) / (rows - length)
