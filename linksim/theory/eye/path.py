"""The pulse response, noise, crosstalk and jitter that reach the slicer of one of a link's receivers."""

from functools import cached_property
from typing import Any

import numpy as np

from linksim.core.errors import LinksimError
from linksim.core.records import TimingJitter
from linksim.core.streaming import feed, wire_at
from linksim.link.pipeline import Pipeline
from linksim.link.questions import detects, downsamples
from linksim.link.stage import Stage
from linksim.modem.modulator import is_differential
from linksim.theory.eye.filtered_jitter import FilteredJitter, moved_edges, moved_instants
from linksim.theory.eye.jitter import PHASE_STEP, Jitter
from linksim.theory.eye.sampling import LAGS, Sampler, bit_errors
from linksim.theory.eye.stages import (
    added_noise,
    aggressors_of,
    convolved,
    feedback_of,
    feeds_back,
    jitter_of,
    require_linear,
    response_through,
)

_LEAD = 1100  # Symbols of silence before an impulse: more than an equalizer's longest delay.
_MOST_SAMPLES = 1 << 22
_NEGLIGIBLE = 1e-6
_SLOW = 0.05  # Below so many cycles per symbol, sinusoidal jitter moves neighbouring symbols alike.


class SlicerPath:
    """The stages from the modulator to the decisions. A link that does not fit is refused with the reason.

    Square QAM is two PAM signals. One of them is followed, and the other one is crosstalk to it.
    """

    def __init__(self, pipeline: Pipeline, receiver: str) -> None:
        stages, modulator = [*pipeline.front, *pipeline.backs[receiver]], pipeline.plan.modulator
        first = next((index for index, stage in enumerate(stages) if stage.block is modulator), None)
        last = next((index for index, stage in enumerate(stages) if detects(stage.block)), None)
        if first is None or last is None or is_differential(modulator) or stages[first].block.rate > 1:
            raise LinksimError("it needs PAM or square QAM, and a demapper that decides symbol by symbol")
        self.encoders, self.demapper, self.decoders = stages[1:first], stages[last], stages[last + 1 :]
        self.points = modulator.points  # type: ignore[union-attr]
        self.levels, self.is_two_dimensional = _levels_of(self.points), bool(np.ptp(self.points.imag) > 1e-9)
        self._stages, self._sent = stages[first + 1 : last], len(pipeline.front) - first - 1
        dfe = next(filter(feeds_back, self._stages), None)
        for stage in self._stages:
            if stage.wire.carrier or stage.wire.format.is_offset:
                raise LinksimError("it needs a signal at baseband, with no offset between its two parts")
            if not (stage is dfe or jitter_of(stage) or aggressors_of(stage)):
                require_linear(stage)
        self.feedback = dfe and feedback_of(pipeline, receiver, dfe)
        self._end = next((index for index, stage in enumerate(self._stages) if stage is dfe), len(self._stages))
        if not all(stage.traits.rearranges for stage in self._stages[self._end + 1 :]):
            raise LinksimError("it needs the decisions straight behind the DFE")
        self._find_sampler()
        self.is_in_volts = pipeline.front[-1].wire.format.is_in_volts
        self.jitters: list[TimingJitter] = []  # What moves the whole pulse response.
        self.sampler = self._sampler()
        pipeline.release()

    def _find_sampler(self) -> None:
        """The stages before `_split` handle the waveform, and those from `_resume` on one sample for each symbol."""
        stages = self._stages
        found = next((index for index, stage in enumerate(stages) if downsamples(stage.block)), None)
        self._split, self._resume = (self._sent, self._sent) if found is None else (found, found + 1)
        self.stride, self._first_kept = int(self._wire_before(self._split).samples_per_symbol), 0
        if self._wire_before(self._resume).samples_per_symbol != 1 or (
            found is not None and not stages[found].traits.memoryless
        ):
            raise LinksimError("it needs a downsample block that takes one sample of each symbol")
        if found is not None:
            self._first_kept = round(feed(stages[found].block.reset(), np.arange(2.0 * self.stride)[None])[0, 0].real)
        wires = [self._wire_before(index) for index in range(len(stages) + 1)]
        spans = (own.signal_delay + own.preamble + (0 if own.taps is None else len(own.taps)) for own in wires)
        self._symbols = 3 * _LEAD + max(
            int(span / own.samples_per_symbol) for span, own in zip(spans, wires, strict=True)
        )
        if self._symbols * self.stride > _MOST_SAMPLES:
            raise LinksimError(f"the link's response is longer than {_MOST_SAMPLES} samples")

    def _wire_before(self, index: int) -> Any:
        return wire_at([*self._stages, self.demapper][index].block)

    def _from_symbols(self, start: int) -> tuple[np.ndarray, int]:
        """The filter from stage `start` to the slicer. Payload symbol 0 is decided at this index of its output."""
        wire, impulse = self._wire_before(start), np.zeros(2 * self._symbols)
        place = wire.signal_delay + wire.preamble + _LEAD
        impulse[place] = 1
        response, main = response_through(self._stages[start : self._end], impulse), 0
        if self.feedback:
            response = convolved(response, self.feedback.weights)
            main = self.feedback.delay + self._wire_before(self._end).preamble
        kept = _extent(response)
        return response[kept], main + place - kept.start

    @cached_property
    def _symbol_filter(self) -> tuple[np.ndarray, int]:
        return self._from_symbols(self._resume)

    def _at_slicer(self, start: int, signal: np.ndarray) -> np.ndarray:
        """What `signal` at the input of stage `start` gives at the slicer, for every phase of the sampler."""
        waveform = response_through(self._stages[start : self._split], signal)
        if np.abs(waveform[-8 * self.stride :]).max() > _NEGLIGIBLE * np.abs(waveform).max():
            raise LinksimError(f"the link's response is longer than {self._symbols - _LEAD} symbols")
        return convolved(waveform, np.kron(self._symbol_filter[0], np.eye(self.stride)[0]))

    def _impulse(self, stride: int) -> np.ndarray:
        impulse = np.zeros(self._symbols * stride)
        impulse[_LEAD * stride] = 1
        return impulse

    def _pulse_before(self, index: int) -> np.ndarray:
        return response_through(self._stages[:index], self._impulse(1))

    @cached_property
    def _cursor(self) -> int:
        return self._first_kept + (self._symbol_filter[1] + _LEAD) * self.stride

    @cached_property
    def _gain(self) -> float:
        """Volts at the slicer for a symbol of 1. They are those of an FFE whose main tap is 1."""
        return 1 / float(np.abs(self._symbol_filter[0]).max()) if self.is_in_volts else 1.0

    def _sampler(self) -> Sampler:
        pulse, filtered, crosstalk = self._at_slicer(0, self._impulse(1)), [], []
        for index, stage in enumerate(self._stages):
            is_disturbing = jitter_of(stage) or aggressors_of(stage) or stage.traits.adds_noise
            if is_disturbing and index < self._split and stage.wire.samples_per_symbol != self.stride:
                raise LinksimError(f"it needs {stage.block.label} at the sample rate that the receiver gets")
            crosstalk += self._crosstalk(index, stage)
            filtered += filter(None, (self._filtered(index, jitter) for jitter in jitter_of(stage)))
        taps = -self.feedback.feedback_weights if self.feedback else np.zeros(0)
        if self.is_two_dimensional and np.abs(taps.imag).max(initial=0) > _NEGLIGIBLE:
            raise LinksimError("it needs real feedback taps for QAM, and this channel makes them complex")
        others = [own.real for own in crosstalk] + [own.imag for own in (pulse, *crosstalk) if self.is_two_dimensional]
        noise, kept = self._noise(), _extent(pulse, self.stride, self._cursor)
        return Sampler(
            self._gain * pulse.real[kept],
            self.stride,
            self.levels,
            self._cursor - kept.start,
            self._gain * taps.real,
            [self._gain * own[_extent(own, self.stride)] for own in others if np.abs(own).max() > _NEGLIGIBLE],
            self._gain * float(np.sqrt(noise[0])),
            noise / (noise[0] or 1),
            filtered_jitter=filtered,
            nominal_v=self._gain,
        )

    def _crosstalk(self, index: int, stage: Stage) -> list[np.ndarray]:
        if not aggressors_of(stage):
            return []
        sending = sum(own.section not in ("channel", stage.section) for own in self._stages[:index])
        sent = self._pulse_before(sending) * np.sqrt(self._wire_before(index).power / self._wire_before(sending).power)
        return [self._at_slicer(index + 1, convolved(sent, taps)[: len(sent)]) for taps in aggressors_of(stage)]

    def _noise(self) -> np.ndarray:
        """The covariances of the real part, at the first `LAGS` symbols."""
        total = np.zeros(LAGS)
        for index, stage in enumerate(self._stages):
            if stage.traits.adds_noise:
                stride = self.stride if index < self._split else 1
                is_early = index < self._split
                own = (
                    self._at_slicer(index + 1, self._impulse(stride)) if is_early else self._from_symbols(index + 1)[0]
                )
                own, share = (own[_extent(own)], 0.5) if stage.wire.is_complex else (own.real[_extent(own)], 1.0)
                lags = convolved(convolved(own, own[::-1].conj()), added_noise(stage)).real
                total += share * np.pad(lags[len(lags) // 2 :: stride], (0, LAGS))[:LAGS]
        return total

    def _filtered(self, index: int, jitter: TimingJitter) -> FilteredJitter | None:
        """The part of a stage's jitter that differs between the instants that one decision draws on."""
        stride, wire = self.stride, self._stages[index].wire
        # The weight that the decision gives to each sample behind the stage.
        weights = self._at_slicer(index + 1, self._impulse(stride))
        weights = np.pad(weights, (0, self._cursor + _LEAD * stride))[self._cursor + _LEAD * stride :: -1] * self._gain
        pulse = self._pulse_before(index + 1)
        is_edge = jitter.moves_edges
        instants = (
            moved_edges(pulse, weights, stride)
            if is_edge
            else moved_instants(pulse, weights, stride, wire.signal_delay)
        )
        if instants is None:
            self.jitters.append(jitter)
            return None
        is_slow = jitter.cycles_per_symbol < _SLOW
        if is_slow and jitter.sinusoidal_ui:
            self.jitters.append(jitter._replace(random_ui=0, dual_dirac_ui=0))
        own = Jitter(jitter.random_ui, jitter.dual_dirac_ui, 0 if is_slow else jitter.sinusoidal_ui)
        if self.is_two_dimensional and own.rms_ui:
            raise LinksimError("it needs PAM for random or dual-Dirac jitter in front of a filter")
        return FilteredJitter(own, instants) if own.rms_ui > PHASE_STEP / 2 else None


def _levels_of(points: np.ndarray) -> np.ndarray:
    """The levels of the real part, which must have Gray labels, as must those of an imaginary part."""
    parts = [part.round(9) for part in (points.real, points.imag) if np.ptp(part) > 1e-9]
    levels = np.unique(points.real.round(9))
    is_grid = len(levels) ** len(parts) == len(points) and all(np.array_equal(np.unique(own), levels) for own in parts)
    if is_grid and len(levels) <= 16:
        places, labels = np.searchsorted(levels, parts), np.arange(len(points))
        distances = sum(bit_errors(len(levels))[np.ix_(own, own)] for own in places)
        if np.array_equal(distances, np.bitwise_count(labels[:, None] ^ labels)):
            return levels
    raise LinksimError("it needs PAM of up to 16 levels or square QAM of up to 256 points, with Gray labels")


def _extent(signal: np.ndarray, stride: int = 1, *places: int) -> slice:
    """The whole symbols outside which `signal` is negligible, and which hold `places`."""
    kept = [*np.flatnonzero(np.abs(signal) >= _NEGLIGIBLE * np.abs(signal).max())[[0, -1]], *places]
    return slice(int(min(kept)) // stride * stride, int(max(kept)) + 1)
