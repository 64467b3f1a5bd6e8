"""Importance sampling: noise is pushed halfway along an error event, and each error counts by its likelihood ratio.

A trial asks whether one symbol in the middle of a short frame is wrong, and runs the link's own detector. The noise
comes from a mixture over the events that touch that symbol, and now and then is not pushed at all. So the estimate is
unbiased whichever events are listed; missing ones only widen its scatter.
"""

from typing import Any, cast

import numpy as np
from scipy import special

from equalizers.model_based import model_length
from equalizers.sequence import decision_depth
from linksim.coding.convolutional import structure_of
from linksim.coding.trellis import distance_spectrum
from linksim.core.errors import LinksimError
from linksim.link.pipeline import Pipeline
from linksim.modem.modulator import is_differential
from linksim.theory.applicable import coded_link, optimal_decoder
from linksim.theory.deep.events import LONGEST, channel_events, code_events

TRIALS = 128  # They make one frame of the sweep.
_UNPUSHED = 0.05
_MOST_SHIFTS = 8000
_WORD_SPANS = 50  # Constraint lengths in the shortest word whose ends lower the BER by a few percent only.


def sampler_for(pipeline: Pipeline, receiver: str) -> Any:
    """A link that does not fit is refused with the reason."""
    return (CodeSampler if pipeline.front[-1].wire.code else ChannelSampler)(pipeline, receiver)


def pushed_noise(shifts: np.ndarray, shares: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Unit noise (TRIALS, size) around one of `shifts` (events, size) each, and its likelihood ratios.

    `shares` (1 or TRIALS, events) says how likely each is chosen, up to a factor.
    """
    totals = shares.sum(axis=1, keepdims=True)
    shares = shares * ((1 - _UNPUSHED) / np.where(totals > 0, totals, 1))
    sums, draws = np.cumsum(shares, axis=1), rng.random(TRIALS)
    chosen = np.searchsorted(sums[0], draws) if len(sums) == 1 else np.count_nonzero(sums < draws[:, None], axis=1)
    noise = rng.standard_normal((TRIALS, shifts.shape[1]), np.float32)
    noise += shifts[np.minimum(chosen, len(shifts) - 1)] * (chosen < len(shifts))[:, None]
    exponents = noise @ shifts.T - np.sum(shifts**2, axis=1) / 2
    if len(shares) > 1:
        exponents[shares == 0] = -np.inf
    peaks = np.maximum(exponents.max(axis=1), 0)
    mixture = np.sum(np.exp(exponents - peaks[:, None]) * shares.astype(np.float32), axis=1, dtype=float)
    small = np.exp(-peaks.astype(float))
    return noise, small / (mixture + (1 - sums[:, -1]) * small)


def _require_depth(depth: int, default: int) -> None:
    if depth < default:
        raise LinksimError(f"a depth below {default} adds errors that the listed error events do not cover")


def _kept(logs: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The events that hold all but a thousandth of the union bound, as far as their shifts fit."""
    order = np.argsort(-logs, kind="stable")
    shares = np.cumsum(np.exp(logs[order] - logs.max()) * sizes[order])
    count = min(np.searchsorted(shares, 0.999 * shares[-1]), np.searchsorted(np.cumsum(sizes[order]), _MOST_SHIFTS))
    return order[: count + 1]


def _placed(
    events: np.ndarray, site: int, length: int, period: int = 1, phase: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Each event at every shift that puts an error on `site` and its start at `phase`; and which event it was."""
    rows, places = np.nonzero(events)
    rows, places = (part[((site - places) % period == phase) & (places <= site)] for part in (rows, places))
    columns = np.arange(length) - (site - places)[:, None]
    inside = (columns >= 0) & (columns < events.shape[1])
    return np.where(inside, events[rows[:, None], np.clip(columns, 0, events.shape[1] - 1)], 0), rows


class ChannelSampler:
    """`bound` is the union bound over its events, and `bits` the bits that a trial looks at."""

    def __init__(self, pipeline: Pipeline, receiver: str) -> None:
        wire, self._back = pipeline.front[-1].wire, pipeline.backs[receiver]
        detector, modulator = cast(Any, self._back[0].block), pipeline.plan.modulator
        if not (self._back[0].traits.optimal and len(self._back) <= 3):
            raise LinksimError(
                'it needs mlse with channel = "known" and nothing else in the receiver, or a convolutional code'
            )
        is_fixed = (
            wire.taps is not None and not wire.synchronization.impairments and pipeline.front[-1].traits.adds_noise
        )
        if not (
            is_fixed
            and pipeline.plan.is_textbook
            and pipeline.plan.is_plain
            and modulator
            and not is_differential(modulator)
        ):
            raise LinksimError("it needs PSK, PAM or QAM symbols with no pulse, a fixed channel, and then awgn")
        if wire.known_symbols is not None:
            raise LinksimError("it needs a frame of one burst")
        assert wire.taps is not None and wire.noise_variance
        if (length := model_length(detector)) < len(np.trim_zeros(wire.taps)):
            raise LinksimError(
                "its mlse models a part of the channel, and so makes errors that the listed error events do not cover"
            )
        _require_depth(decision_depth(detector.depth, length), decision_depth(None, length))
        self._points, self._taps, self.bits = modulator.points, wire.taps, modulator.bits_per_symbol
        self._is_complex, self._training = wire.is_complex, np.zeros(0) if wire.training is None else wire.training
        self._deviation, self._first = (
            np.sqrt(wire.noise_variance / (1 + wire.is_complex)),
            int(np.flatnonzero(wire.taps)[0]),
        )
        taps = np.trim_zeros(wire.taps)
        events, logs = channel_events(self._points, taps, self._deviation)
        sizes = np.count_nonzero(events, axis=1)
        kept = _kept(logs, sizes)
        self.bound, self._site = (
            float(np.exp(logs[kept]) @ sizes[kept]) / self.bits,
            int(np.flatnonzero(events[kept].any(axis=0))[-1]),
        )
        placed, _ = _placed(events[kept], self._site, 2 * self._site + 1)
        responses = np.array([np.convolve(row, taps) for row in placed], complex if wire.is_complex else float)
        self._shifts = (responses.view(float) / (2 * self._deviation)).astype(np.float32)
        chances = special.log_ndtr(-np.linalg.norm(self._shifts.astype(float), axis=1))
        self._shares, steps = np.exp(chances - chances.max()), np.unique(placed[placed != 0])
        self._uses = (placed[:, :, None] == steps).reshape(len(placed), -1).T.astype(np.float32)
        self._forbids = np.abs((self._points[:, None] + steps)[..., None] - self._points).min(axis=2) > 1e-6
        self._length = 2 * self._site + 2 * LONGEST + len(wire.taps) + detector.delay

    def __call__(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Each trial's bit errors and its weight."""
        labels = rng.integers(0, len(self._points), (TRIALS, self._length))
        forbidden = self._forbids[labels[:, LONGEST:][:, : 2 * self._site + 1]].reshape(TRIALS, -1)
        pushed, weights = pushed_noise(
            self._shifts, self._shares * (forbidden.astype(np.float32) @ self._uses == 0), rng
        )
        symbols, parts = np.hstack([np.tile(self._training, (TRIALS, 1)), self._points[labels]]), 1 + self._is_complex
        noise = rng.standard_normal((TRIALS, parts * symbols.shape[1]), np.float32)
        noise[:, parts * (len(self._training) + LONGEST + self._first) :][:, : pushed.shape[1]] = pushed
        received = (np.float32(self._deviation) * noise).view(np.complex64 if self._is_complex else np.float32)
        for lag in np.flatnonzero(self._taps):
            received[:, lag:] += self._taps[lag] * symbols[:, : symbols.shape[1] - lag]
        for stage in self._back:
            received = stage.step(0, received, None)
        site = LONGEST + self._site
        decided = received[:, site * self.bits :][:, : self.bits] @ (1 << np.arange(self.bits))[::-1]
        return np.bitwise_count(decided.real.astype(int) ^ labels[:, site]), weights


class CodeSampler:
    """The code is linear and the channel symmetric, so it sends zeros. Sites lie all over the puncturing."""

    bits = 1

    def __init__(self, pipeline: Pipeline, receiver: str) -> None:
        found = coded_link(pipeline, receiver)
        structure = structure_of(found[0]) if found else None
        if not (found and structure and found[2] and structure.trellis.input_bits == 1):
            raise LinksimError(
                "it needs one convolutional code of up to 256 states with soft decisions, on BPSK or QPSK in awgn alone"
            )
        code, decoder = found[0], optimal_decoder(pipeline, receiver)
        _require_depth(getattr(decoder, "depth", None) or structure.depth, structure.depth)
        if structure.has_words and code.sizes[0] < (shortest := _WORD_SPANS * (structure.trellis.ending[1] + 1)):
            raise LinksimError(f"in a word of under {shortest} bits, the better protected ends count")
        self._amplitude, period = np.sqrt(2 * 10 ** (found[1] / 10)), len(structure.kept)
        spectrum = distance_spectrum(structure.trellis, structure.kept)
        assert spectrum is not None
        terms = spectrum[1] * special.ndtr(-self._amplitude * np.sqrt(spectrum[0]))
        needed = np.searchsorted(np.cumsum(terms), 0.998 * terms.sum())
        heaviest = spectrum[0][min(needed, max(np.searchsorted(np.cumsum(spectrum[1]), 2 * _MOST_SHIFTS) - 1, 0))]
        listed = [code_events(structure.trellis, structure.kept, phase, int(heaviest)) for phase in range(period)]
        if len(events := [own for own in listed if own is not None]) < period:
            raise LinksimError("this code has too many error events to list")
        longest = max(int(np.flatnonzero(np.any(own, axis=0)).max(initial=0)) for own in events)
        self.bound, first = float(terms.sum()), period * (longest // period + 1 + 16 // period)
        self._code = code.replace(length=2 * first + period, terminated=True)
        self._decoder, self._sites = decoder.replace().tell(code=self._code), []
        for site in range(first, first + period):
            inputs = np.vstack(
                [_placed(own, site, 2 * first + period, period, phase)[0] for phase, own in enumerate(events)]
            )
            words = self._code.reset()(inputs) if len(inputs) else np.ones((1, self._code.sizes[1]))
            chances = special.log_ndtr(-self._amplitude * np.sqrt(words.sum(axis=1, dtype=float)))
            self._sites.append(
                (site, -np.float32(self._amplitude) * words.astype(np.float32), np.exp(chances - chances.max())[None])
            )

    def __call__(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        site, shifts, shares = self._sites[rng.integers(len(self._sites))]
        noise, weights = pushed_noise(shifts, shares, rng)
        decided = self._decoder.reset()(np.float32(2 * self._amplitude) * (np.float32(self._amplitude) + noise))[
            :, site
        ]
        return (decided < 0 if decided.dtype.kind == "f" else decided).astype(int), weights
