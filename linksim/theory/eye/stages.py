"""What the stages of a link do to a pulse, as far as the statistical analysis needs to know."""

from typing import Any, NamedTuple

import numpy as np

from linksim.core.errors import LinksimError
from linksim.core.noise_color import noise_lags
from linksim.core.records import TimingJitter
from linksim.core.streaming import feed, wire_at
from linksim.core.wire import Wire
from linksim.link.adapter import is_users
from linksim.link.pipeline import Pipeline
from linksim.link.stage import Stage, walk
from linksim.roles.equalizer import Equalizer
from linksim.roles.linearity import is_linear

_NOISE_LAGS = 4096
_TRIED_SYMBOLS = 4096


class Feedback(NamedTuple):
    """A fixed DFE. Its output is sum weights x + sum feedback_weights (past symbols)."""

    weights: np.ndarray
    feedback_weights: np.ndarray
    delay: int  # The sample at which the first symbol is decided.
    propagates: bool  # It feeds back its decisions, and not the symbols that were sent.


def jitter_of(stage: Stage) -> tuple[TimingJitter, ...]:
    """The jitter that the stage adds. Without it, the stage is a pure delay."""
    return stage.wire.synchronization.jitter[len(wire_at(stage.block).synchronization.jitter) :]


def aggressors_of(stage: Stage) -> tuple[np.ndarray, ...]:
    """The taps from each copy of the transmitter that the stage adds. Without them, it is the filter of its `taps`."""
    return tuple(getattr(stage.block, "aggressor_taps", ()))


def feeds_back(stage: Stage) -> bool:
    """Whether the stage says that it has taps on past decisions."""
    return isinstance(stage.block, Equalizer) and not stage.traits.linear and "feedback_weights" in dir(stage.block)


def require_linear(stage: Stage) -> None:
    """Refuse a stage that is neither a fixed linear filter nor Gaussian noise."""
    block, dtype = stage.block, np.dtype(complex if wire_at(stage.block).is_complex else float)
    # A user's block is tried, whatever it declares.
    is_own = is_users(block) and not stage.traits.adds_noise
    if not (is_linear(block, dtype) if is_own else stage.traits.linear or stage.traits.adds_noise):
        raise _not_fixed(stage, "is no fixed linear filter")


def _not_fixed(stage: Stage, reason: str) -> LinksimError:
    block = stage.block
    if getattr(block, "channel", "known") != "known" and (hasattr(block, "length") or feeds_back(stage)):
        return LinksimError(f'its {block.label} changes from frame to frame; it needs channel = "known"')
    return LinksimError(f"{block.label} {reason}")


def response_through(stages: list[Stage], signal: np.ndarray) -> np.ndarray:
    """What `signal` (time,) adds to the output, with no noise, jitter or crosstalk."""
    for stage in stages:
        if jitter_of(stage):
            signal = np.pad(signal, (stage.block.delay, 0))[: len(signal)]
        elif aggressors_of(stage):
            signal = convolved(signal, stage.block.taps)[: len(signal)]  # type: ignore[attr-defined]
        elif not stage.traits.adds_noise:
            signal = signal.astype(complex) if wire_at(stage.block).is_complex else signal
            silent, signal = feed(stage.block.reset(), np.array([np.zeros_like(signal), signal]))
            signal = signal - silent
    return signal


def convolved(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    from scipy import signal  # Slow to import.

    return signal.fftconvolve(first, second)


def added_noise(stage: Stage) -> np.ndarray:
    """The covariances of the noise that the stage adds, with lag 0 in the middle."""

    def covariances(wire: Wire) -> np.ndarray:
        return (wire.noise_variance or 0) * noise_lags(wire.response.noise_steps, _NOISE_LAGS)

    lags = covariances(stage.wire) - covariances(wire_at(stage.block))
    return np.concatenate([lags[:0:-1].conj(), lags])


def feedback_of(pipeline: Pipeline, receiver: str, stage: Stage) -> Feedback:
    """The filters that the stage shows after one frame. They must explain its output in another frame."""
    refusal = _not_fixed(stage, "is no DFE with fixed weights, such as mmse_dfe on a fixed channel")
    if stage.traits.adaptive or getattr(stage.block, "channel", "known") != "known":
        raise refusal
    block: Any = stage.block
    facts = block.inspect(_around(pipeline, receiver, stage, 1)[0][None])
    if not facts or stage.block.rate != 1:
        raise refusal
    found = Feedback(facts["weights"], facts["feedback_weights"], facts["delay"], len(block.inputs) == 1)
    received, output, sent = _around(pipeline, receiver, stage, 0)
    training, points = wire_at(block).preamble, wire_at(block).constellation.points
    output = output[stage.wire.signal_delay :][: min(len(sent), training + _TRIED_SYMBOLS)]
    decided = points[np.abs(output[:, None] - points).argmin(axis=1)] if found.propagates else sent[: len(output)]
    expected = convolved(received, found.weights)[found.delay :][: len(output)]
    expected = expected + np.convolve(decided, np.append(0, found.feedback_weights))[: len(expected)]
    # A DFE may treat the start of the payload in its own way.
    misfits = np.abs(expected - output[: len(expected)])[training + len(found.weights) + len(found.feedback_weights) :]
    if len(misfits) and np.median(misfits) > 1e-4:
        raise refusal
    return found


def _around(pipeline: Pipeline, receiver: str, stage: Stage, frame: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The stage's input and output in one frame, and the symbols that were sent."""
    before = pipeline.clock(1)
    for own, output, sent in walk([*pipeline.front, *pipeline.backs[receiver]], frame, before):
        if own is stage and sent is not None:
            return before[0], output[0], sent[0]
        before = output
    raise LinksimError(f"{stage.block.label} gets no symbols")
