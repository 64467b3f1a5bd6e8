"""Taking a hum out of a response that was measured while it sounded."""

import numpy as np
from scipy import linalg, ndimage

from linksim.cancellers.hum_search import search_hum

_RINGING_S = 0.8
_MOST_LINES = 8


def without_hum(
    response: np.ndarray, rate: float, frequency_hz: float, orders: np.ndarray, tolerance: float
) -> np.ndarray:
    """The response, cut where it has died away. The hum would spoil it at the very frequencies that are needed.

    A room dies away and a hum does not. So tones near each order are fitted where the room is quiet, and taken off.
    """
    peak, times = int(np.argmax(np.abs(response))), np.arange(len(response)) / rate
    candidates, scores = search_hum(response[peak + round(0.3 * rate) :], rate, frequency_hz, orders, tolerance)
    lines_hz = orders * candidates[np.argmax(scores)]
    width = round(0.02 * rate)
    for _ in range(2 if scores.any() else 0):
        power = ndimage.uniform_filter1d(response**2, width)
        scales = np.maximum(power, np.median(power)) ** -0.5
        for order, line_hz in list(zip(orders, lines_hz, strict=True))[:_MOST_LINES]:
            half_hz = min(0.4 + 0.2 * order, 1.2)
            phases = 2 * np.pi * np.outer(times, line_hz + np.arange(-half_hz, half_hz + 0.1, 0.2))
            tones = np.hstack([np.cos(phases), np.sin(phases)])
            weighted = scales[:, None] * tones
            normal = weighted.T @ weighted
            normal += 1e-4 * normal[0, 0] * np.eye(len(normal))
            response = response - tones @ linalg.solve(normal, weighted.T @ (scales * response))
    power = ndimage.uniform_filter1d(response**2, width)
    is_quiet = power < max(2 * np.median(power), 1e-6 * power.max())
    first = np.flatnonzero(is_quiet[:peak]).max(initial=0)
    last = peak + np.flatnonzero(is_quiet[peak:]).min(initial=round(_RINGING_S * rate))
    return np.pad(response[first : last + 1], (first, 0))
