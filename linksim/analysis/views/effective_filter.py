"""The linear filter that best explains what a user's equalizer did to one frame."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_REACH = 48  # Taps on each side of the main path.
_MOST_SYMBOLS = 4000
_SNAPSHOTS = 40


def effective_filter(
    signal: np.ndarray, output: np.ndarray, stride: int, output_delay: int, input_delay: int, adapts: bool
) -> dict[str, Any]:
    """What `Equalizer.inspect` gives, by least squares over the frame's end. It is exact for a fixed filter."""
    reach = min(_REACH, len(output) // 8)
    first = output_delay * stride - input_delay - reach  # The lag of the first weight.
    padded = np.pad(signal.astype(np.result_type(signal, output, float)), margin := abs(first) + 2 * reach + stride)
    rows = sliding_window_view(padded, 2 * reach + 1)[margin - first - 2 * reach :: stride, ::-1][: len(output)]
    start = max(len(rows) // 2 if adapts else 0, len(rows) - _MOST_SYMBOLS)
    weights = np.linalg.lstsq(rows[start:], output[start : len(rows)])[0]
    left = np.mean(np.abs(output[start : len(rows)] - rows[start:] @ weights) ** 2)
    doubt = np.sqrt(left * np.diag(np.linalg.pinv(rows[start:].conj().T @ rows[start:])).real)
    kept = np.flatnonzero(np.abs(weights) > np.maximum(5 * doubt, 1e-5 * np.abs(weights).max()))
    if not kept.size:
        return {}
    span = slice(min(kept[0], reach + input_delay), kept[-1] + 1)
    if span.stop - span.start < 2 and not adapts:  # It is a gain or a limiter, and no equalizer.
        return {}
    facts = {"weights": weights[span], "delay": int(output_delay * stride - first - span.start)}
    window = 4 * len(weights[span])
    if adapts and len(rows) > 2 * window:
        ends = np.unique(np.linspace(window, len(rows), _SNAPSHOTS).astype(int))
        history = [np.linalg.lstsq(rows[end - window : end, span], output[end - window : end])[0] for end in ends]
        facts |= {"weight_history": np.array(history), "history_symbols": ends}
    return facts
