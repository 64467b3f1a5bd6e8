"""The numbers behind the plots."""

from typing import Any

import numpy as np

from equalizers.volterra import Volterra
from linksim.analysis.views.signals import EYE_SYMBOLS
from linksim.capture.ranking.channel import ChannelModel
from linksim.capture.ranking.parts import Parts
from linksim.core.block import Block

SHOWN_SYMBOLS = 1 << 14


def picture_data(
    parts: Parts, model: ChannelModel, estimates: dict[str, np.ndarray], blocks: dict[str, list[Block]]
) -> dict[str, Any]:
    """`estimates` and the fitted `blocks` are by the equalizers' names, best first."""
    stride, held = parts.samples_per_symbol, parts.held_out
    series = {name: own[0] for name, own in blocks.items() if own and isinstance(own[0], Volterra) and own[0].fitted}
    taps: dict[str, Any] = {}
    taps["estimated channel"] = (np.arange(len(model.taps)) - model.cursor) / stride, model.taps
    for name, block in series.items():
        if (length := block.lengths[0]) > 1 and block.decision_delay is not None:
            taps[f"{name}, forward"] = (np.arange(length) - block.decision_delay) / stride, block.weights[:length]
        if block.feedback:
            taps[f"{name}, feedback"] = 1 + np.arange(block.feedback), block.feedback_weights
    first = held.start // parts.streams
    shown = slice(first * stride, min(first + 2 * EYE_SYMBOLS, held.stop // parts.streams) * stride)
    eyes = {"capture": parts.samples[shown]} if parts.modulator else {}
    if eyes and (ffe := series.get("FFE")):
        lead = ffe.decision_delay or 0
        filtered = np.convolve(parts.samples[: shown.stop + lead], ffe.weights[:-1])[lead:]
        eyes["after the FFE"] = filtered[shown] + ffe.weights[-1]
    return {
        "points": parts.modulator and parts.modulator.points,
        "sent": parts.symbols[held][:SHOWN_SYMBOLS],
        "cursor": np.repeat(parts.samples[::stride], parts.streams)[held][:SHOWN_SYMBOLS],
        "estimates": {
            name: values[held][:SHOWN_SYMBOLS] for name, values in estimates.items() if name.partition(",")[0] != "none"
        },
        "taps": taps,
        "eyes": {name: {"samples": samples, "samples_per_symbol": stride} for name, samples in eyes.items()},
    }
