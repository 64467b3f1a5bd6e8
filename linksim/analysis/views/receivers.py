"""Watching each receiver of a link over an ensemble of frames."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from equalizers.design import design_wiener, errors_by_delay
from linksim.analysis.views.effective_filter import effective_filter
from linksim.analysis.views.matrices import combined_matrix, first_matrix_taps
from linksim.analysis.views.signals import SIGNAL_VIEWS
from linksim.core.antennas import folded
from linksim.core.errors import DivergenceError, NotFiniteError, blaming_user_code
from linksim.core.noise_color import noise_color, noise_lags
from linksim.core.signals import BITS, LLRS, SAMPLES
from linksim.core.streaming import keep_streams, wire_at
from linksim.core.traits import EQUALIZED, WHITE_NOISE
from linksim.core.wire import Wire, is_mixed
from linksim.link.adapter import is_users
from linksim.link.pipeline import Pipeline
from linksim.link.stage import Stage, walk
from linksim.link.tail import sent_symbols
from linksim.modem.modulator import is_differential
from linksim.modem.offset import offset_waveform
from linksim.roles.equalizer import Equalizer

_SAMPLES_SHOWN = 800
_TRAINING_SEQUENCES = 64
_BATCH_SYMBOLS = 1 << 20
_EXIT_BITS = 20_000
_LONGEST_DESIGN = 256


def inspect_link(pipeline: Pipeline, frames: int, views: Sequence[str]) -> dict[str, Any]:
    """The channel, the received samples, and for each receiver what `views` need of what `Analysis` documents."""
    assert pipeline.plan.modulator is not None
    wire = pipeline.front[-1].wire
    stride = max(int(wire.samples_per_symbol), 1)
    payload = sent_symbols(pipeline.front, pipeline.bits)
    training, symbols = payload.start, payload.stop
    # With one training sequence, learning curves would show its pattern instead of the ensemble's mean.
    learners = any(_learns(stage) for back in pipeline.backs.values() for stage in back)
    groups = _TRAINING_SEQUENCES if learners and "learning" in views else 1
    with_filters = bool(set(views) - {"constellations", "evm", "exit", *SIGNAL_VIEWS})
    batch = max(min(pipeline.batch, _BATCH_SYMBOLS // max(symbols, 1), -(-frames // groups)), 1)
    link: dict[str, Any] = {
        "ideal": pipeline.plan.modulator.points,
        "channel": _channel_alone(pipeline),
        "samples_per_symbol": stride,
    }
    link |= {"training": training, "frames": frames, "receivers": {name: {} for name in pipeline.backs}}
    for first in range(0, frames, batch):
        ready = pipeline.with_training(first // batch if groups > 1 else 0)
        *_, (_, signal, sent) = walk(ready.front, first, ready.clock(min(batch, frames - first)))
        if not first:
            if wire.antennas > 1 or is_mixed(wire):
                link |= {"antennas": wire.antennas, "matrix_taps": first_matrix_taps(ready.front[-1].wire)}
            link["received"] = folded(signal)[0, wire.signal_delay + wire.preamble :: stride][
                : min(_SAMPLES_SHOWN, symbols - training)
            ]
        for name, back in ready.backs.items():
            found = link["receivers"][name]
            try:
                if "diverged" not in found and sent is not None:
                    _watch(found, ready.front, back, first, signal, sent, payload, with_filters)
            except (DivergenceError, NotFiniteError):
                link["receivers"][name] = {"diverged": True}
    for name, back in pipeline.backs.items() if "exit" in views else ():
        link["receivers"][name] |= _exit_chart(pipeline, back)
    pipeline.release()
    for name, found in link["receivers"].items():
        sums = found.pop("sums", None)
        if (errors := found.pop("squared_errors", None)) is not None and len(errors) > training:
            evm = np.array([_evm(*own) for own in sums.reshape(3, -1).T])
            found["evm"] = float(np.sqrt(np.mean(evm**2)))
            if len(evm) > 1:
                found["stream_evm"] = evm
            if groups > 1 and any(map(_learns, pipeline.backs[name])) and not _is_space_time_coded(wire, sent):
                found["learning_curve"] = errors / frames
    return link


def _evm(cross: float, own: float, sent: float) -> float:
    """From sums of products of the estimates and the sent symbols."""
    # A Wiener filter shrinks its estimates, which lowers their error but makes no decision better.
    gain = cross / sent if cross > 0.1 * sent else 1.0
    return float(np.sqrt(max(own / gain**2 - 2 * cross / gain + sent, 0) / sent))


def _exit_chart(pipeline: Pipeline, back: list[Stage]) -> dict[str, Any]:
    index = next((i for i, stage in enumerate(back) if hasattr(stage.block, "exit_chart")), None)
    if index is None:
        return {}
    frames = int(np.clip(_EXIT_BITS // pipeline.bits, 1, 256))
    wires = [(stage, signal) for stage, signal, _ in walk([*pipeline.front, *back[:index]], 0, pipeline.clock(frames))]
    sent = next(signal for stage, signal in reversed(wires) if stage.wire.kind == BITS)
    return {"exit": cast(Any, back[index].block).exit_chart(wires[-1][1], sent)}


def _channel_alone(pipeline: Pipeline) -> np.ndarray | None:
    """The fixed response. With a pulse, and nothing but delay after it, there is none worth showing."""
    wire = pipeline.front[-1].wire
    return None if wire.carrier or (wire.pulse is not None and pipeline.plan.is_flat) else wire.taps


def _is_space_time_coded(wire: Wire, sent: np.ndarray | None) -> bool:
    """One stream on several antennas. Its training and pilots are not coded, so they have no estimates."""
    return wire.transmit_antennas > 1 and sent is not None and sent.ndim == 2


def _learns(stage: Stage) -> bool:
    return stage.traits.adaptive or (is_users(stage.block) and "training" in stage.block.ports)


def _watch(
    found: dict[str, Any],
    front: list[Stage],
    back: list[Stage],
    first: int,
    signal: np.ndarray,
    sent: np.ndarray,
    payload: range,
    with_filters: bool,
) -> None:
    """Run one batch through one receiver."""
    if first and "squared_errors" not in found:
        return
    training, symbols, stages = payload.start, payload.stop, [front[-1], *back]
    outputs = [signal, *(output for _, output, _ in walk(back, first, signal, sent))]
    # The estimates are on the last wire that still holds the training period.
    end = next(i for i, stage in enumerate(stages) if stage.wire.kind != SAMPLES or (i and stage.traits.rearranges))
    wire, blocks = stages[end - 1].wire, [stage.block for stage in back]
    if (
        any(stage.block.gives == LLRS and WHITE_NOISE in stage.traits.needs for stage in back)
        or wire.constellation is None
        or wire.samples_per_symbol != 1
        or is_mixed(wire)
    ):
        return
    estimates = outputs[end - 1][..., wire.signal_delay :][..., :symbols]
    if main := wire.response.main_tap:
        estimates = estimates / main  # With PSK and no equalizer, nothing has taken the channel's gain out.
    if offset_waveform(wire):
        estimates = estimates.real  # The other part holds the neighbours.
    decides = any(stage.traits.decides for stage in back)
    if _is_space_time_coded(front[-1].wire, sent) and wire.known_symbols is not None:
        pilots = training + np.flatnonzero(np.isfinite(wire.known_symbols[training:symbols]))
        estimates, sent = (np.delete(own[:, :symbols], pilots, axis=1) for own in (estimates, sent))
    is_whole = estimates.shape == sent[..., :symbols].shape
    if not decides and not is_differential(wire.constellation) and is_whole:
        errors = np.sum(np.abs(folded(estimates - sent[..., :symbols])) ** 2, axis=0, dtype=float) / wire.antennas
        own, wanted = estimates[..., training:].astype(complex), sent[..., training:symbols].astype(complex)
        pairs = (wanted, own), (own, own), (wanted, wanted)
        sums = np.array([np.vecdot(*pair).real.sum(axis=0) for pair in pairs])
        found["sums"] = found.get("sums", 0) + sums
        found["squared_errors"] = found.get("squared_errors", 0) + errors
    for block in blocks:
        for changes in keep_streams(block).changes if hasattr(type(block), "changes") and not is_users(block) else ():
            found.setdefault("alarms", []).extend([change.alarm, change.kind] for change in changes)
    if first:
        return
    found["estimates"] = estimates[0, ..., training:][..., -_SAMPLES_SHOWN:]
    for index, stage in enumerate(back if with_filters else []):
        if stage.wire.kind == SAMPLES and (EQUALIZED in stage.traits.completes or stage.is_undeclared):
            found |= _filter_facts(stage, outputs[index], outputs[index + 1])


def _filter_facts(stage: Stage, signal: np.ndarray, output: np.ndarray) -> dict[str, Any]:
    """Weights and responses of a filter that has just run on `signal`, beside the best that its structure could do."""
    wire, stride = wire_at(stage.block), int(wire_at(stage.block).samples_per_symbol)
    with blaming_user_code(stage.block.label):
        facts = stage.block.inspect(signal) if isinstance(stage.block, Equalizer) else {}
    if not facts and stage.is_undeclared and signal.ndim == output.ndim == 2:
        facts = effective_filter(
            signal[0], output[0], stride, stage.wire.signal_delay, wire.signal_delay, _learns(stage)
        )
    if not facts:
        return {}
    facts = {"feedback_weights": np.zeros(0)} | facts
    weights, feedback_weights, delay = facts["weights"], facts["feedback_weights"], facts.pop("delay")
    forward, feedback, misadjustment = len(weights), len(feedback_weights), facts.pop("misadjustment", None)
    if np.ndim(weights) == 3:
        combined = combined_matrix(wire, facts, delay)
        return facts if combined is None else facts | {"combined": combined, "open_eye": min(map(open_eye, combined))}
    if "weight_history" in facts and wire.taps is not None:
        responses = [
            combined_response(wire.taps, row[:forward], row[forward:], delay, stride) for row in facts["weight_history"]
        ]
        facts["open_eye_history"] = np.array(list(map(open_eye, responses)))
    if wire.taps is None or wire.noise_variance is None or max(forward + feedback, len(wire.taps)) > _LONGEST_DESIGN:
        return facts
    combined = combined_response(wire.taps, weights, feedback_weights, delay, stride)
    facts |= {"channel": wire.taps, "samples_per_symbol": stride}
    facts |= {"combined": combined, "open_eye": open_eye(combined), "decision_delay": delay - wire.signal_delay}
    if offset_waveform(wire):  # Only the real part of its error counts, and a Wiener filter weighs both.
        return facts
    model, color = (
        (wire.taps[None], np.array([wire.noise_variance])),
        noise_color(noise_lags(wire.response.noise_steps, forward)),
    )
    errors = errors_by_delay(*model, forward, feedback, stride, color)[0]
    facts |= {"delays": np.arange(len(errors)) - wire.signal_delay, "wiener_mse_by_delay": errors}
    facts["wiener_mse"] = float(design_wiener(*model, forward, feedback, delay, stride, color).errors[0])
    if misadjustment is not None:
        facts["predicted_mse"] = facts["wiener_mse"] * (1 + misadjustment)
    return facts


def combined_response(
    taps: np.ndarray, weights: np.ndarray, feedback: np.ndarray, delay: int, stride: int
) -> np.ndarray:
    """From the symbols to the equalizer's output, with correct decisions fed back."""
    response = np.convolve(taps, weights)[delay % stride :: stride]
    start = delay // stride + 1
    response = np.pad(
        response.astype(np.result_type(response, feedback)), (0, max(start + len(feedback) - len(response), 0))
    )
    response[start : start + len(feedback)] += feedback
    return response


def open_eye(response: np.ndarray) -> float:
    """2 - sum |h| / max |h|: 1 with no interference, and above 0 if noise-free BPSK is decided without error."""
    magnitudes = np.abs(response)
    return float(2 - magnitudes.sum() / magnitudes.max()) if magnitudes.any() else np.nan
