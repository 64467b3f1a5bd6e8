"""What one frame's signals show about a failing receiver: a lag, a rotation, or where the errors lie."""

import numpy as np

from linksim.core.signals import SAMPLES
from linksim.link.adapter import is_users
from linksim.link.pipeline import Pipeline

_LONGEST_LAG = 2048  # In bits.


def lag_or_rotation(pipeline: Pipeline, frame: int) -> str:
    """A cause, if the frame's bits or symbols are right but for one of those."""
    wires, stages = pipeline.probe(frame), [*pipeline.front, *next(iter(pipeline.backs.values()))]
    if stages[-1].name not in wires:
        return ""
    sent, received = (1 - 2.0 * wires[stage.name][: min(pipeline.bits, 1 << 16)] for stage in (stages[0], stages[-1]))
    size = 2 * len(sent)
    matches = np.fft.irfft(np.fft.rfft(received, size) * np.fft.rfft(sent, size).conj())
    lags = np.arange(-min(_LONGEST_LAG, len(sent) // 2), min(_LONGEST_LAG, len(sent) // 2) + 1)
    scores = matches[lags] / (len(sent) - np.abs(lags))
    lag, score = int(lags[np.argmax(np.abs(scores))]), float(scores[np.argmax(np.abs(scores))])
    is_late = lag and abs(score) > max(0.5, 8 / np.sqrt(len(sent)))
    if is_late and not any(is_users(stage.block) for stage in stages):
        return f"it locks onto the wrong symbol in frame {frame}"
    if is_late:
        return (
            f"its bits lag those that were sent by {lag}, because a block does not declare its delay rightly. "
            f"Shifted by that, a frame's bits have a BER of {(1 - abs(score)) / 2:.2g}"
        )
    symbolic = [stage for stage in stages if stage.wire.kind == SAMPLES and stage.wire.constellation is not None]
    last = next((stage for stage in reversed(symbolic) if not stage.traits.rearranges), None)
    senders = [stage for stage in pipeline.front if stage.traits.sends_symbols]
    if last is None or not senders or last.wire.samples_per_symbol != 1:
        return ""
    symbols, estimates = wires[senders[-1].name], wires[last.name][..., last.wire.signal_delay :]
    if symbols.shape[:-1] != estimates.shape[:-1]:
        return ""
    symbols, estimates = symbols.T.ravel(), estimates.T.ravel()
    symbols, estimates = symbols[: len(estimates)], estimates[: len(symbols)]
    scale = np.linalg.norm(symbols) * np.linalg.norm(estimates) + 1e-30
    gain, mirrored = np.vdot(symbols, estimates) / scale, np.vdot(symbols.conj(), estimates) / scale
    if abs(gain) > 0.7 and abs(np.angle(gain)) > 0.25:
        return f"its symbols are rotated by {np.degrees(np.angle(gain)):.0f} degrees in frame {frame}"
    if abs(mirrored) > 0.7 > abs(gain):
        return "its symbols are mirrored, as by a conjugate too many or too few"
    return "its bits are inverted" if score < -0.7 and not lag else ""


def where_errors_lie(pipeline: Pipeline, frames: list[int]) -> str:
    """A cause, if they crowd at one end of the frames."""
    stages, quarters = [*pipeline.front, *next(iter(pipeline.backs.values()))], np.zeros(4)
    for frame in frames[:4]:
        if stages[-1].name in (wires := pipeline.probe(frame)):
            wrong = wires[stages[0].name][: pipeline.bits] != wires[stages[-1].name][: pipeline.bits]
            quarters += [part.sum() for part in np.array_split(wrong, 4)]
    if quarters[3] > 3 * quarters[0] + 10:
        return "it starts well, and then drifts or loses lock as the frame goes on"
    return "it has not converged when the payload begins" if quarters[0] > 3 * quarters[3] + 10 else ""
