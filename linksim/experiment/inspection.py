"""Watching each receiver of a link over an ensemble of frames."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from equalizers.adaptive import AdaptiveEqualizer
from equalizers.design import design_wiener, errors_by_delay
from equalizers.designed import DesignedEqualizer
from equalizers.filter_bank import FilterBank
from equalizers.least_squares import LeastSquares
from equalizers.monitored import MonitoredDFE
from equalizers.sequence import SequenceDetector
from equalizers.turbo import Turbo
from linksim.core.errors import DivergenceError, NotFiniteError
from linksim.core.signals import BITS, SAMPLES
from linksim.core.wire import Wire
from linksim.experiment.noise_color import noise_color
from linksim.experiment.pipeline import Pipeline
from linksim.experiment.signal_inspection import SIGNAL_VIEWS
from linksim.experiment.stage import Stage, is_users, walk
from linksim.experiment.tail import sent_symbols
from linksim.modem.cyclic_prefix import RemovePrefix
from linksim.modem.framing import Deframe
from linksim.modem.offset import offset_waveform

_SAMPLES_SHOWN = 800
_SNAPSHOTS = 100
_TRAINING_SEQUENCES = 64
_BATCH_SYMBOLS = 1 << 20
_EXIT_BITS = 20_000
_LONGEST_DESIGN = 256


def inspect_link(pipeline: Pipeline, frames: int, views: Sequence[str]) -> dict[str, Any]:
    """The channel, the received samples, and for each receiver what `views` need of what `Analysis` documents."""
    assert pipeline.modulator is not None
    wire = pipeline.front[-1].wire
    stride = max(int(wire.samples_per_symbol), 1)
    payload = sent_symbols(pipeline.front, pipeline.bits)
    training, symbols = payload.start, payload.stop
    # With one training sequence, learning curves would show its pattern instead of the ensemble's mean.
    learners = any(_learns(stage.block) for back in pipeline.backs.values() for stage in back)
    groups = _TRAINING_SEQUENCES if learners and "learning" in views else 1
    with_filters = bool(set(views) - {"constellations", "evm", "exit", *SIGNAL_VIEWS})
    batch = max(min(pipeline.batch, _BATCH_SYMBOLS // max(symbols, 1), -(-frames // groups)), 1)
    link: dict[str, Any] = {
        "ideal": pipeline.modulator.points,
        "channel": _channel_alone(pipeline),
        "samples_per_symbol": stride,
    }
    link |= {"training": training, "frames": frames, "receivers": {name: {} for name in pipeline.backs}}
    for first in range(0, frames, batch):
        ready = pipeline.with_training(first // batch if groups > 1 else 0)
        *_, (_, signal, sent) = walk(ready.front, first, ready.clock(min(batch, frames - first)))
        if not first:
            link["received"] = signal[0, wire.signal_delay + wire.preamble :: stride][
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
        if (errors := found.pop("squared_errors", None)) is not None and len(errors) > training:
            found["evm"] = float(np.sqrt(errors[training:].mean() / frames))
            if groups > 1 and any(_learns(stage.block) for stage in pipeline.backs[name]):
                found["learning_curve"] = errors / frames
    return link


def _exit_chart(pipeline: Pipeline, back: list[Stage]) -> dict[str, Any]:
    index = next((i for i, stage in enumerate(back) if isinstance(stage.block, Turbo)), None)
    if index is None:
        return {}
    frames = int(np.clip(_EXIT_BITS // pipeline.bits, 1, 256))
    wires = [(stage, signal) for stage, signal, _ in walk([*pipeline.front, *back[:index]], 0, pipeline.clock(frames))]
    sent = next(signal for stage, signal in reversed(wires) if stage.wire.kind == BITS)
    return {"exit": cast(Turbo, back[index].block)._exit_chart(wires[-1][1], sent)}


def _channel_alone(pipeline: Pipeline) -> np.ndarray | None:
    """The fixed response. With a pulse, and nothing but delay after it, there is none worth showing."""
    wire = pipeline.front[-1].wire
    return None if wire.carrier or (wire.pulse is not None and pipeline.is_flat) else wire.taps


def _learns(block: Any) -> bool:
    return isinstance(block, AdaptiveEqualizer) or (is_users(block) and "training" in block.ports)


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
    end = next(
        i
        for i, stage in enumerate(stages)
        if stage.wire.kind != SAMPLES or isinstance(stage.block, Deframe | RemovePrefix)
    )
    wire, blocks = stages[end - 1].wire, [stage.block for stage in back]
    if (
        any(block.takes == SAMPLES and block.gives == "llrs" and block._models_channel for block in blocks)
        or wire.samples_per_symbol != 1
    ):
        return
    estimates = outputs[end - 1][:, wire.signal_delay :][:, :symbols]
    if main := wire._main_tap:
        estimates = estimates / main  # With PSK and no equalizer, nothing has taken the channel's gain out.
    if offset_waveform(wire):
        estimates = estimates.real  # The other part holds the neighbours.
    decides = any(isinstance(block, SequenceDetector | FilterBank) for block in blocks)
    if not decides and wire.constellation.label != "dpsk" and estimates.shape[1] == min(symbols, sent.shape[1]):
        errors = np.sum(np.abs(estimates - sent[:, :symbols]) ** 2, axis=0, dtype=float)
        found["squared_errors"] = found.get("squared_errors", 0) + errors
    for block in blocks:
        for changes in (watch.changes for watch in block._watches) if isinstance(block, MonitoredDFE) else ():
            found.setdefault("alarms", []).extend([change.alarm, change.kind] for change in changes)
    if first:
        return
    found["estimates"] = estimates[0, training:][-_SAMPLES_SHOWN:]
    for index, block in enumerate(blocks):
        is_filter = isinstance(block, AdaptiveEqualizer | DesignedEqualizer | LeastSquares)
        if with_filters and is_filter and not getattr(block, "_moves", False):
            found |= _filter_facts(block, [*front, *back[:index]], outputs[index])


def _filter_facts(block: Any, earlier: list[Stage], signal: np.ndarray) -> dict[str, Any]:
    """Weights and responses of a filter that has just run on `signal`, beside the best that its structure could do."""
    wire = earlier[-1].wire
    (forward, feedback), stride = block._sizes, int(wire.samples_per_symbol)
    facts: dict[str, Any] = {}
    if isinstance(block, AdaptiveEqualizer):
        delay = block._wait
        facts = _history(block, wire, signal)
    elif isinstance(block, LeastSquares):
        delay = int(block._delays[0])
    else:
        delay = block._window[0] + int(block._current_design.delays[0])
    weights = np.atleast_2d(block.weights)[0]
    feedback_weights = np.atleast_2d(block.feedback_weights)[0] if feedback else np.zeros(0)
    facts |= {"weights": weights, "feedback_weights": feedback_weights}
    if wire.taps is None or wire.noise_variance is None or max(forward + feedback, len(wire.taps)) > _LONGEST_DESIGN:
        return facts
    combined = combined_response(wire.taps, weights, feedback_weights, delay, stride)
    facts |= {"channel": wire.taps, "samples_per_symbol": stride}
    facts |= {"combined": combined, "open_eye": open_eye(combined), "decision_delay": delay - wire.signal_delay}
    if offset_waveform(wire):  # Only the real part of its error counts, and a Wiener filter weighs both.
        return facts
    model, color = (wire.taps[None], np.array([wire.noise_variance])), noise_color(earlier, forward)
    errors = errors_by_delay(*model, forward, feedback, stride, color)[0]
    facts |= {"delays": np.arange(len(errors)) - wire.signal_delay, "wiener_mse_by_delay": errors}
    facts["wiener_mse"] = float(design_wiener(*model, forward, feedback, delay, stride, color).errors[0])
    if isinstance(block, AdaptiveEqualizer):
        gain = float(np.mean(block._engine.gains**2))
        energy = forward * (wire.power + wire.noise_variance) * gain + feedback
        if (misadjustment := block._rule.misadjustment(forward + feedback, energy)) is not None:
            facts["predicted_mse"] = facts["wiener_mse"] * (1 + misadjustment)
    return facts


def _history(block: Any, wire: Wire, signal: np.ndarray) -> dict[str, Any]:
    """Run again in pieces, and note the weights and the open-eye measure after each."""
    stride = int(wire.samples_per_symbol)
    start = block._wait + block._lookahead
    ends = np.unique(np.linspace(start, signal.shape[1], _SNAPSHOTS).astype(int))
    weights, eyes = [], []
    block.reset()
    for piece in np.split(signal[:1], ends, axis=1)[:-1]:
        block._step(piece)
        forward, feedback = block._engine.forward_weights, block._engine.feedback_weights
        weights.append(np.append(forward[0], feedback[0]))
        if wire.taps is not None:
            eyes.append(open_eye(combined_response(wire.taps, forward[0], feedback[0], block._wait, stride)))
    facts = {"history_symbols": -(-(ends - start) // stride), "weight_history": np.array(weights)}
    return facts | ({"open_eye_history": np.array(eyes)} if eyes else {})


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
