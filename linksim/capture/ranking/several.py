"""The contest on a capture with several channels: all of them together, beside the best one alone."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from equalizers.adaptive import DFE, Linear
from linksim.capture.aligning import Aligned
from linksim.capture.ranking.channel import estimate_channel
from linksim.capture.ranking.contest import Standing, in_order, measured
from linksim.capture.ranking.families import Entry, Families
from linksim.capture.ranking.files import COLUMNS
from linksim.capture.ranking.joint import JointFit, JointSizer
from linksim.capture.ranking.matrix import MatrixModel, estimate_matrix
from linksim.capture.ranking.parts import Parts, parts_of
from linksim.capture.ranking.patterns import SUSPECT, is_suspect
from linksim.capture.ranking.running import Output
from linksim.capture.ranking.scores import score
from linksim.core.signals import SAMPLES

_JOINT = ("none", "FFE", "DFE")


class Outcome(NamedTuple):
    standings: list[Standing]
    notes: list[str]
    parts: Parts  # With the streams' symbols in turn, and the samples of the first stream's best channel.
    alone: Parts  # The first stream and its best channel.
    taps: dict[str, Any]  # For the view.
    matrix: MatrixModel
    together: Standing | None  # The best of those on all channels.


def contest_of_channels(
    aligned: Aligned, names: list[str] | None, own: list[Entry], seed: int, watch: Callable[[str], None]
) -> Outcome:
    """Other equalizers than the FFE and the DFE take one input, so they get the best channel."""
    streams = [parts_of(replace(aligned, symbols=symbols)) for symbols in aligned.symbols]
    first, stride = streams[0], aligned.samples_per_symbol
    samples = aligned.samples[:, first.skipped * stride :][:, : len(first.samples)].astype(first.samples.dtype)
    watch("Finding the best channel")
    sizers, everything = [JointSizer(samples, parts) for parts in streams], list(range(len(samples)))
    best = [sizer.best_channel() for sizer in sizers]
    alone = first._replace(samples=samples[best[0]])
    pooled = alone._replace(
        symbols=np.column_stack([parts.symbols for parts in streams]).ravel(),
        training=first.training * len(streams),
        streams=len(streams),
    )
    usual = Families(alone, seed).usual
    names = [name for name in usual if name in _JOINT or len(streams) == 1] if names is None else names
    suffix = f", channel {aligned.channels[best[0]]}" if len(streams) == 1 else ", one channel"
    standings, taps = [], dict[str, Any]()
    for family in (name for name in names if name in _JOINT and name in usual):
        watch(f"Measuring {family}")
        inputs = {family + suffix: [[row] for row in best]}
        if family != "none" and len(samples) > 1:
            inputs[family] = [everything] * len(streams)
        for name, rows in inputs.items():
            fits = [sizer.fit(channels, family) for sizer, channels in zip(sizers, rows, strict=True)]
            standings.append(_standing(name, fits, samples, streams, pooled, aligned.channels))
            taps |= _taps(name, fits[0], aligned) if name == family else {}
    others, notes = [name for name in names if name not in _JOINT or name not in usual], list[str]()
    if len(streams) == 1 and (others or own):
        singles, notes = measured(alone, estimate_channel(alone), others, own, seed, watch)
        standings += [_renamed(standing, standing.entry.name + suffix) for standing in singles]
    elif left := [*others, *(entry.name for entry in own)]:
        notes.append(f"Only FFE and DFE separate several streams, so these are left out: {', '.join(left)}.")
    standings, verdicts = in_order(standings, alone, notes)
    together = next((standing for standing in standings if standing.entry.name in _JOINT), None)
    return Outcome(standings, verdicts, pooled, alone, taps, estimate_matrix(samples, streams), together)


def _standing(
    name: str, fits: list[JointFit], samples: np.ndarray, streams: list[Parts], pooled: Parts, labels: tuple[str, ...]
) -> Standing:
    """The figures cover all streams. The cost is that of one symbol of one stream."""
    outputs = [fit.estimates(samples, parts) for fit, parts in zip(fits, streams, strict=True)]
    found = score(Output(np.column_stack(outputs).ravel(), SAMPLES, []), pooled)
    weights = np.mean([fit.forward.size + fit.feedback.size for fit in fits])
    length, feedback = max(fit.forward.shape[1] for fit in fits), max(fit.feedback.size for fit in fits)
    # In an experiment, RLS that forgets nothing and stops after the training stands for the fit.
    twin = (DFE(length, feedback) if feedback else Linear(length)).replace(forgetting=1.0, track=False)
    entry = Entry(name, twin, round(weights * (4 if np.iscomplexobj(samples) else 1)), 0)
    settings = [
        f"channels={','.join(labels[row] for row in fit.channels)}, length={fit.forward.shape[1]}"
        + (f", feedback={fit.feedback.size}" if fit.feedback.size else "")
        for fit in fits
    ]
    remarks = [SUSPECT] if is_suspect(entry, entry.multiplications, pooled) else []
    if len(streams) > 1 and pooled.modulator:
        rates = [
            score(Output(own, SAMPLES, []), parts).figures["ber"] for own, parts in zip(outputs, streams, strict=True)
        ]
        remarks.append(f"each stream's BER: {', '.join(f'{rate:.2e}' for rate in rates)}")
    row = dict.fromkeys(COLUMNS) | found.figures | {"equalizer": name, "multiplications": entry.multiplications}
    return Standing(
        entry, row | {"settings": " / ".join(dict.fromkeys(settings)), "remark": "; ".join(remarks)}, found, []
    )


def _renamed(standing: Standing, name: str) -> Standing:
    return standing._replace(entry=standing.entry._replace(name=name), row=standing.row | {"equalizer": name})


def _taps(name: str, fit: JointFit, aligned: Aligned) -> dict[str, Any]:
    times = (np.arange(fit.forward.shape[1]) - fit.sizes["after"]) / aligned.samples_per_symbol
    name += ", stream 0" if len(aligned.symbols) > 1 else ""
    taps = {
        f"{name}, from channel {label}": (times, own) for label, own in zip(aligned.channels, fit.forward, strict=True)
    }
    return taps | ({f"{name}, feedback": (1 + np.arange(fit.feedback.size), fit.feedback)} if fit.feedback.size else {})
