"""Watching the signals of a link: spectra, eyes, and a time-varying channel."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from channels.portrait import portrait
from linksim.core.antennas import folded
from linksim.core.signals import SAMPLES
from linksim.estimation.spectrum import Welch, window_length
from linksim.link.pipeline import Pipeline
from linksim.link.questions import filters
from linksim.link.stage import Stage
from linksim.modem.offset import offset_waveform
from linksim.roles.channel import Channel

SIGNAL_VIEWS = ("eye", "spectrum", "delay_profile", "doppler_spectrum", "response_over_time")
EYE_SYMBOLS = 200


def inspect_signals(pipelines: Sequence[Pipeline], views: Sequence[str]) -> dict[str, Any]:
    """What those of `views` that concern no single receiver need, from the first frames."""
    found: dict[str, Any] = {"spectra": {}, "eyes": {}}
    for pipeline in pipelines if set(views) & set(SIGNAL_VIEWS) else ():
        wires, name = pipeline.probe(0), f"{pipeline.receivers[0]}: " * bool(pipeline.prefix)
        sending = [stage for stage in pipeline.front if stage.section != "channel" and stage.wire.kind == SAMPLES]
        ends = {"sent": sending[-1], "received": pipeline.front[-1]} if sending else {}
        if "spectrum" in views:
            found["spectra"] |= {name + key: value for key, value in _spectra(pipeline, ends, wires).items()}
        filtering = [s for back in pipeline.backs.values() for s in back if filters(s.block)]
        for key, stage in (ends | ({"after the receive filter": filtering[0]} if filtering else {})).items():
            if "eye" in views and (eye := _eye(stage, wires.get(stage.name))):
                found["eyes"][name + key] = eye
        for stage in pipeline.front:
            if isinstance(stage.block, Channel) and stage.block.moving_taps and "moving" not in found:
                channel = stage.block.reset(stage.seed, 0)
                found["moving"] = portrait(channel, wires[stage.name].shape[-1], stage.wire.sample_rate_hz)
    return found


def _spectra(pipeline: Pipeline, ends: dict[str, Stage], first: dict[str, np.ndarray]) -> dict[str, Any]:
    length = min((first[stage.name].shape[-1] for stage in ends.values()), default=1)
    spectra = {key: Welch(window_length(4 * length, 256)) for key in ends}
    signal = pipeline.clock(int(np.clip((1 << 17) // length, 1, pipeline.batch)))
    for stage in pipeline.front:
        signal = stage.step(0, signal, None)
        for key in (key for key, end in ends.items() if end is stage):
            spectra[key].add(folded(signal)[:, stage.wire.signal_delay :][:, : 1 << 17])
    pipeline.release()
    results = {}
    for key, stage in ends.items():
        last, samples = pipeline.front[-1].wire, float(stage.wire.samples_per_symbol)
        hertz = last.sample_rate_hz and last.sample_rate_hz * samples / last.samples_per_symbol
        results[key] = spectra[key].result(hertz or samples, bool(stage.wire.carrier)) | {
            "unit": "Hz" if hertz else "symbol rates"
        }
    return results


def _eye(stage: Stage, signal: np.ndarray | None) -> dict[str, Any] | None:
    """A run of the payload that begins at a symbol's instant, on the first antenna."""
    wire, oversampling = stage.wire, stage.wire.samples_per_symbol
    if signal is None or wire.carrier or wire.constellation is None or oversampling < 2 or oversampling % 1:
        return None
    stride = int(oversampling) * (2 if offset_waveform(wire) else 1)  # There, each axis carries every second bit.
    samples = np.atleast_2d(signal)[0, wire.signal_delay + -(-wire.preamble // stride) * stride :][
        : EYE_SYMBOLS * stride
    ]
    thinning = max(factor for factor in range(1, max(stride // 16, 1) + 1) if not stride % factor)
    return (
        {"samples": samples[::thinning], "samples_per_symbol": stride // thinning}
        if len(samples) > 6 * stride
        else None
    )
