"""Finding where a frame begins, from its training symbols."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, cast

import numpy as np
from scipy import fft, special

from linksim.core.errors import LinksimError
from linksim.core.filtering import valid_convolution
from linksim.core.geometry import symmetry
from linksim.core.oscillator import tone
from linksim.core.parameters import about
from linksim.core.streaming import as_called, given_facts, stream_count, wire_at
from linksim.core.traits import FILTERED, TIMING
from linksim.core.wire import Wire, repaired
from linksim.modem.offset import offset_waveform
from linksim.modem.resampling import whole_samples_per_symbol
from linksim.roles.synchronizer import Synchronizer
from linksim.synchronization.base import FreeRunning

LEAST_TRAINING = 16
_SEGMENT = 16  # Symbols that are summed coherently. A carrier offset of 2% of the symbol rate costs 1.5 dB.
_MOST_COMPARED = 256
_FALSE_ALARMS = 1e-9  # For each position.


@dataclass
class _Search:
    """One stream. Positions are samples of its input."""

    samples: np.ndarray  # Those not yet given out or dropped.
    first: int  # The position of samples[0].
    unsearched: int = 0
    candidates: range | None = None
    start: int | None = None
    gain: complex = 1
    frequency: float = 0.0
    reference: float = 0.0  # The position at which `gain` holds.


class PreambleDetector(FreeRunning, name="preamble_detector"):
    r"""Find the start of a frame by correlating with its training symbols.

    $$
    c[n] = \frac{1}{E[n]} \sum_i \frac{|\sum_{k \in S_i} x[n + k] s^*[k]|^2}{\sum_{k \in S_i} |s[k]|^2}
    $$

    The score $c$ is the share of the received energy $E$ that the training symbols $s$ explain at position $n$. They
    are correlated in segments $S_i$ of 16, so it tolerates a carrier offset of 2% of the symbol rate.

    In a link it takes the best position among the possible delays. Outside a link it waits for a score above
    `threshold`, however long that takes, and drops what came before.

    Samples (..., time) come out shifted, so that the training lies where later blocks expect it, and with phase and
    gain corrected. After a phase loop it only picks among the constellation's rotations.

    >>> training = ls.PSK(4)(ls.PRBS(7)(128))
    >>> received = ls.AWGN(snr_db=10, seed=1)(np.concatenate([np.zeros(5000), 1j * training, np.zeros(200)]))
    >>> detector = ls.PreambleDetector()
    >>> output = detector(received, training=training)
    >>> int(detector.found_at), len(output)
    (5000, 264)
    """

    threshold: Annotated[
        float | None, about("The least score. Default: what noise reaches once in 1e9 positions.", gt=0, lt=1)
    ] = None
    correct_frequency: Annotated[bool, about("Also take out the carrier offset that the training shows.")] = False

    ports = ("training", "constellation", "samples_per_symbol", "signal_delay", "delay_uncertainty")
    traits = Synchronizer.traits.but(needs=(FILTERED,), completes=(TIMING,))

    @property
    def found_at(self) -> np.ndarray:
        """For each stream, the input sample at which the first training symbol peaks; -1 until it is found."""
        if not stream_count(self):
            return np.array(-1)
        return as_called(self, np.array([-1 if search.start is None else search.start for search in self._searches]))

    @property
    def _reach(self) -> int | None:
        """The samples by which the start may be off, or None if it may be anywhere."""
        is_told = wire_at(self).constellation is not None or "delay_uncertainty" in given_facts(self)
        uncertainty = self.told.delay_uncertainty if is_told else None
        return None if uncertainty is None else uncertainty * self._stride

    @property
    def _stride(self) -> int:
        return whole_samples_per_symbol(self)

    @cached_property
    def _compared(self) -> tuple[int, np.ndarray]:
        """The number of the first symbol that it looks for, and those symbols. Loops before it spoil the first half."""
        training = self.require("training")
        if len(training) < LEAST_TRAINING:
            raise LinksimError(f"{len(training)} training symbols are too few to find; use {LEAST_TRAINING} or more")
        count = min(
            max(len(training) // 2, 64) if wire_at(self).synchronization.ambiguity else len(training),
            len(training),
            _MOST_COMPARED,
        )
        return len(training) - count, training[-count:].astype(complex)

    @cached_property
    def _threshold(self) -> float:
        symbols = self._compared[1]
        segments, share = len(symbols) // _SEGMENT, 1 if symbols.imag.any() else 0.5
        return self.threshold or float(
            special.betainccinv(share * segments, share * (len(symbols) - segments), _FALSE_ALARMS)
        )

    @property
    def _corrects(self) -> bool:
        """In a link whose phase is known anyway, an estimate could only add noise. In MSK, a delay turns the phase."""
        wire = wire_at(self)
        is_turned = {"phase", "rotation"} & (
            wire.synchronization.impairments | wire.synchronization.locked
        ) or offset_waveform(wire)
        return bool(wire.response.tap_powers is None or is_turned or self.correct_frequency)

    def describe(self, wire: Wire) -> Wire:
        _ = self._compared
        output = repaired(wire.but(delay_uncertainty=0, ambiguity=0, free_phase=False), "rotation")
        output = repaired(output, "timing") if self._stride > 1 else output
        if not self._corrects:
            return output
        if wire.response.main_tap:
            return output.filtered([1 / wire.response.main_tap])
        return output.but(taps=None, delay_profile=wire.delay_profile).filtered([wire.power**-0.5])

    def backlog(self, length: int) -> int:
        return self.told.signal_delay + 2 * (self._reach or _SEGMENT * self._stride) + self._stride

    def start(self, streams: int, dtype: np.dtype) -> None:
        super().start(streams, dtype)
        main, reach = self.told.signal_delay, self._reach
        lead = main + (reach or 0)
        candidates = None if reach is None else range(main - reach, main + reach + 1)
        self._searches = [_Search(np.zeros(lead, complex), -lead, 0, candidates) for _ in range(streams)]

    def _produce(self, signal: np.ndarray) -> list[np.ndarray]:
        for search, chunk in zip(self._searches, signal, strict=True):
            search.samples = np.concatenate([search.samples, chunk])
        span = (len(self.require("training")) - 1) * self._stride
        ready = [search for search in self._searches if search.start is None and self._look(search, span)]
        if ready:
            self._choose(ready)
        outputs = [self._release(search) for search in self._searches]
        return [(output if np.iscomplexobj(signal) else output.real).astype(signal.dtype) for output in outputs]

    def _release(self, search: _Search) -> np.ndarray:
        """Drop the samples before the frame, and give out those that belong to it."""
        keep_from = search.start if search.start is not None else min(search.candidates or [search.unsearched])
        dropped = max(keep_from - self.told.signal_delay - search.first, 0)
        search.samples, search.first = search.samples[dropped:], search.first + dropped
        if search.start is None:
            return search.samples[:0]
        output, first = search.samples * (1 / search.gain), search.first
        search.samples, search.first = search.samples[:0], first + len(output)
        if not search.frequency:
            return output
        return output * tone(-search.frequency, first + np.arange(len(output)) - search.reference)

    def _look(self, search: _Search, span: int) -> bool:
        """Whether it has candidates, and for each the samples that the training would `span`."""
        end = search.first + len(search.samples) - span
        while search.candidates is None and search.unsearched < end:
            positions = range(search.unsearched, min(end, search.unsearched + (1 << 14)))
            above = np.flatnonzero(self._scores([search], [positions]) > self._threshold)
            search.unsearched = positions.stop
            if len(above):
                search.candidates = range(positions[above[0]], positions[above[0]] + _SEGMENT * self._stride)
        return search.candidates is not None and search.candidates.stop <= end

    def _choose(self, searches: list[_Search]) -> None:
        """Start each stream at its best candidate."""
        candidates = [cast(range, search.candidates) for search in searches]
        starts = [
            own[best] for own, best in zip(candidates, self._scores(searches, candidates).argmax(axis=1), strict=True)
        ]
        for search, start in zip(searches, starts, strict=True):
            search.start = start
        if self._corrects:
            self._measure(searches, np.array(starts) + self._compared[0] * self._stride)

    def _scores(self, searches: list[_Search], positions: list[range]) -> np.ndarray:
        """One row for each stream. They all have the same number of positions."""
        (skipped, symbols), stride = self._compared, self._stride
        count = -(-len(positions[0]) // stride)
        samples = np.zeros((len(searches), (count + len(symbols) - 1) * stride), complex)
        for row, search, own in zip(samples, searches, positions, strict=True):
            present = search.samples[own.start + skipped * stride - search.first :][: len(row)]
            row[: len(present)] = present
        rows = np.ascontiguousarray(samples.reshape(len(samples), -1, stride).mT).reshape(len(samples) * stride, -1)
        explained = np.zeros((len(rows), count))
        for part in np.array_split(np.arange(len(symbols)), len(symbols) // _SEGMENT):
            window = np.ascontiguousarray(rows[:, part[0] : part[-1] + count])
            matches = valid_convolution(window, symbols[part][::-1].conj())
            explained += np.abs(matches) ** 2 / (np.vdot(symbols[part], symbols[part]).real + 1e-300)
        total = valid_convolution(rows * rows.conj(), np.ones(len(symbols), complex)).real
        scores = (explained / (total + 1e-300)).reshape(len(samples), stride, count)
        return scores.mT.reshape(len(samples), -1)[:, : len(positions[0])]

    @cached_property
    def _rotations(self) -> int:
        return symmetry(self._points)

    def _measure(self, searches: list[_Search], positions: np.ndarray) -> None:
        """Gain and frequency from the compared symbols, the first of which lies at each stream's position."""
        symbols, locked, stride = self._compared[1], wire_at(self).synchronization.locked, self._stride
        received = [
            search.samples[position - search.first :: stride][: len(symbols)]
            for search, position in zip(searches, positions, strict=True)
        ]
        products, times = np.array(received) * symbols.conj(), np.arange(len(symbols)) - (len(symbols) - 1) / 2
        drifts, size = np.zeros(len(searches)), 64 * len(symbols)
        if "phase" not in locked:
            drifts = fft.fftfreq(size)[[np.argmax(np.abs(fft.fft(row, size))) for row in products]]
            products *= tone(-drifts[:, None], times)
        gains = products.sum(axis=1) / np.vdot(symbols, symbols).real
        gains[gains == 0] = 1
        if "phase" in locked:
            sector = 2 * np.pi / self._rotations
            gains = (1 if "gain" in locked else abs(gains)) * np.exp(1j * sector * np.rint(np.angle(gains) / sector))
        for search, position, gain, drift in zip(searches, positions, gains, drifts, strict=True):
            search.gain, search.reference = complex(gain), position + times[-1] * stride
            search.frequency = drift / stride if self.correct_frequency else 0.0
