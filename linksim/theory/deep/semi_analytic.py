"""The BER of a linear receiver on a fixed channel, from its response and the noise that reaches its decisions."""

from functools import cache
from typing import Any, cast

import numpy as np

from linksim.core.errors import LinksimError
from linksim.core.geometry import symmetry
from linksim.core.streaming import feed, wire_at
from linksim.link.pipeline import Pipeline
from linksim.link.questions import demaps
from linksim.link.stage import Stage
from linksim.modem.modulator import is_differential
from linksim.theory.deep.tails import tail_probability
from linksim.theory.eye.stages import require_linear

_REACH = 2048  # Symbols on each side of the one that is looked at.
_TIGHT = 1e-2  # Below this BER, noise hardly ever crosses two boundaries of PSK.


def exact_ber(pipeline: Pipeline, receiver: str) -> float:
    """Far from the ends of a frame. A link that does not fit is refused with the reason."""
    stages, modulator = [*pipeline.front, *pipeline.backs[receiver]], pipeline.plan.modulator
    if (
        modulator is None
        or is_differential(modulator)
        or modulator is not cast(Any, stages[1].block)
        or not demaps(stages[-1].block)
    ):
        raise LinksimError("it needs uncoded PSK, PAM or QAM, with a demapper's hard decisions at the end")
    stages = stages[2:-1]
    for stage in stages:
        require_linear(stage)
    points, noise = modulator.points, np.zeros((2, 2))
    delays = pipeline.front[-1].wire.signal_delay + sum(max(stage.block.delay, 0) for stage in stages)
    measured = max((stage.wire.signal_delay for stage in stages if stage.measured), default=0)
    symbols = np.zeros(2 * _REACH + delays + measured, points.dtype)
    responses, inputs = _responses(stages, symbols, [_REACH])
    if (
        responses.shape[1] < 2 * _REACH
        or np.sum(np.abs(responses[:, :8]) ** 2 + np.abs(responses[:, 2 * _REACH - 8 : 2 * _REACH]) ** 2) > 1e-20
    ):
        raise LinksimError(f"the link's response is longer than {_REACH} symbols")
    for index, stage in enumerate(stages):
        if stage.traits.adds_noise:
            stride, parts = int(stage.wire.samples_per_symbol), 1 + stage.wire.is_complex
            first = stage.wire.preamble + stage.wire.signal_delay + _REACH * stride
            rows = _responses(stages[index + 1 :], inputs[index], range(first, first + stride))[0].ravel()
            added = (stage.wire.noise_variance or 0) - (wire_at(stage.block).noise_variance or 0)
            noise += added / parts * np.array([rows.real, rows.imag]) @ np.array([rows.real, rows.imag]).T
    if not noise.any():
        raise LinksimError("it needs noise; add awgn to the channel")
    return _ber(points, responses[:, : 2 * _REACH], noise, _is_psk(points))


def _is_psk(points: np.ndarray) -> bool:
    """Whether the points are evenly spread on a circle."""
    return symmetry(points) == len(points)


def _responses(
    stages: list[Stage], signal: np.ndarray, places: range | list[int]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """What a unit step in each part of the samples at `places` adds to the output; and the signal after each stage."""
    units = [1, 1j] if np.iscomplexobj(signal) else [1]
    rows = np.tile(signal, (1 + len(units) * len(places), 1))
    for row, (place, unit) in enumerate(((place, unit) for place in places for unit in units), 1):
        rows[row, place] += unit
    signals = []
    for stage in stages:
        rows = rows if stage.traits.adds_noise else feed(stage.block.reset(), rows)
        signals.append(rows[0])
    return (rows[1:] - rows[0]).astype(complex), signals


def _ber(points: np.ndarray, responses: np.ndarray, noise: np.ndarray, is_psk: bool) -> float:
    """`responses` (parts, time) are to a symbol's real and imaginary part."""
    parts = np.array([points.real, points.imag])[: len(responses)]
    levels = [np.unique(part.round(12)) for part in parts]
    is_grid = np.prod(list(map(len, levels))) == len(points)
    if not (is_grid or is_psk):
        raise LinksimError("it needs PSK, or points on a full grid as in PAM and square QAM")
    main, others = responses[:, _REACH], np.delete(responses, _REACH, axis=1)
    others = others[:, np.abs(others).max(axis=0) > 1e-7 * np.sqrt(np.trace(noise))]

    @cache
    def beyond(direction: complex, distance: float) -> float:
        along, vector = (others * np.conj(direction)).real, np.array([direction.real, direction.imag])
        if is_grid:
            size = max(map(len, levels))
            terms = np.vstack([np.outer(row, np.resize(own, size)) for row, own in zip(along, levels, strict=True)])
        else:
            terms = along.T @ parts
        return tail_probability(distance, float(np.sqrt(vector @ noise @ vector)), terms)

    errors = 0.0
    for label, centre in enumerate(main @ parts):
        for direction, boundary, added in (_grid_boundaries if is_grid else _circle_boundaries)(points, label):
            errors += added * beyond(complex(direction), round(boundary - (centre * np.conj(direction)).real, 9))
    ber = errors / len(points) / np.log2(len(points))
    if not is_grid and ber > _TIGHT:
        raise LinksimError(f"for this PSK it holds below a BER of {_TIGHT:g} only, and this point lies above")
    return ber


def _grid_boundaries(points: np.ndarray, label: int) -> list[tuple[complex, float, int]]:
    """Each boundary that noise may cross: its direction, its place along that, and the bit errors that it adds."""
    found: list[tuple[complex, float, int]] = []
    for direction in (1, -1, 1j, -1j):
        turned = points * np.conj(direction)
        line = np.flatnonzero(
            (np.abs(turned.imag - turned[label].imag) < 1e-9) & (turned.real > turned[label].real - 1e-9)
        )
        line = line[np.argsort(turned.real[line])]
        wrong = np.bitwise_count(line ^ label).astype(int)
        found += zip(
            [direction] * len(line), (turned.real[line[1:]] + turned.real[line[:-1]]) / 2, np.diff(wrong), strict=False
        )
    return found


def _circle_boundaries(points: np.ndarray, label: int) -> list[tuple[complex, float, int]]:
    """The two nearest alone."""
    nearest = np.argsort(np.abs(points - points[label]))[1:3]
    steps = points[nearest] - points[label]
    return [(step / abs(step), 0.0, int(other ^ label).bit_count()) for step, other in zip(steps, nearest, strict=True)]
