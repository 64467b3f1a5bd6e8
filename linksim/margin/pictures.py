"""The numbers behind one channel's plots."""

from typing import Any

import numpy as np

from channels.two_port import TwoPort
from linksim.margin.figures import Assessment
from linksim.margin.operating import CURSOR
from linksim.margin.pulses import SAMPLES_PER_SYMBOL
from linksim.margin.settings import Settings


def picture_data(assessment: Assessment, symbol_rate_hz: float, settings: Settings) -> dict[str, Any]:
    row, paths, point, eye = assessment
    shown = np.arange(-4 * SAMPLES_PER_SYMBOL, max(16, settings.dfe_taps + 4) * SAMPLES_PER_SYMBOL + 1)
    groups = {"channel": [paths.through], "FEXT": paths.far, "NEXT": paths.near}
    return {
        "row": row,
        "eye": eye,
        "target": settings.target_error_ratio,
        "nyquist_hz": symbol_rate_hz / 2,
        "gains": {name: [_gain(path.two_port, symbol_rate_hz) for path in group] for name, group in groups.items()},
        "times_ui": shown / SAMPLES_PER_SYMBOL,
        "unequalized": point.unequalized[CURSOR + shown],
        "pulse": point.pulse[CURSOR + shown],
    }


def _gain(two_port: TwoPort, last_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies up to `last_hz`, and the power gain at each."""
    count = np.searchsorted(two_port.frequencies_hz, last_hz) + 1
    return two_port.frequencies_hz[:count], np.abs(two_port.s[:count, 1, 0]) ** 2
