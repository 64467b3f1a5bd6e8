"""An adaptive equalizer that notices when the link has changed, and how."""

import copy
from typing import Annotated, Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from equalizers.adaptive import DFE
from linksim.adaptive.rls import RLS, Kalman, LeastSquaresRule
from linksim.adaptive.structure import MAX_WEIGHTS, RuleParameter, is_frozen, rule_of
from linksim.core.errors import LinksimError
from linksim.core.parameters import about
from linksim.core.slicer import Slicer, make_slicer, nearest_point
from linksim.core.streaming import as_called, attach, feed, start_streams, stream_count
from linksim.detection.change import Change
from linksim.detection.monitored_filter import Boost
from linksim.kernels import simd
from linksim.kernels.jit import kernel

_BLOCK = 32  # Symbols between two tests for a change.
_DRIFT, _THRESHOLD = 1.0, 18.0  # Of the CUSUM test on the error's variance.
_LONGEST_LEAP = 128  # In blocks.
_CALM_BLOCKS, _LONGEST_HOLD = 8, 64


class MonitoredDFE(DFE, name="monitored_dfe", without=("track", "feeds_back", "tap_limit", "phase_bandwidth")):
    """An adaptive DFE that detects a change in the link, diagnoses it and reacts.

    A CUSUM test watches the squared error. After an alarm, the block estimates the channel again, from its decisions or
    the training. It then picks one of three causes, and lists it in `changes`:

    - "channel": it retrains. A least-squares rule resets its covariance, and any other is replaced by RLS for a while.
    - "offset": it subtracts the DC offset from then on.
    - "noise": it freezes its weights until the noise is over, or for 2048 symbols.

    It needs training to recover from a change that closes the eye. With `feedback = 0` it is a linear equalizer. The
    equation, ports and shapes are those of `dfe`.

    >>> symbols = ls.PSK(4)(ls.PRBS(15)(6000))
    >>> received = ls.AWGN(snr_db=25, seed=1)(ls.Switching([[1, 0.3], [1, -0.2j]], at=2000)(symbols))
    >>> equalizer = ls.MonitoredDFE()
    >>> _ = equalizer(received, constellation=ls.PSK(4), training=symbols[:300])
    >>> [(change.kind, round(change.index, -2)) for change in equalizer.changes]
    [('channel', 2000)]
    """

    forward: Annotated[int, about("Number of taps on the received samples.", ge=1, le=MAX_WEIGHTS // 8)] = 15
    feedback: Annotated[int, about("Number of taps on past decisions.", ge=0, le=MAX_WEIGHTS // 8)] = 5
    rule: RuleParameter = "rls"

    _combines = False

    def check(self) -> None:
        super().check()
        if rule_of(self).blind:
            raise LinksimError(f"{self.label} tracks with a trained rule; choose one, such as rls")

    @property
    def _lag(self) -> int:
        if self.decision_delay is None and not self.feedback:
            return (self.forward - 1) // 2
        return super()._lag

    @property
    def changes(self) -> list[Any]:
        """What it has found, in symbols from the first of the training; with several streams, a list for each.

        The size is the channel's change over its old norm, the DC offset, or the factor on the noise power. Wrong
        decisions make the first and the last read low.
        """
        found = [list(watch.changes) for watch in self._watches] if stream_count(self) else [[]]
        return as_called(self, found)

    @property
    def weights(self) -> np.ndarray:
        """The forward weights now, shape (taps,) or (streams, taps). The first multiplies the newest sample."""
        return self._gathered("forward_weights") if stream_count(self) else super().weights

    @property
    def feedback_weights(self) -> np.ndarray:
        """The feedback weights now, shape (feedback,) or (streams, feedback). The first takes the latest decision."""
        return self._gathered("feedback_weights") if stream_count(self) else super().feedback_weights

    def _gathered(self, name: str) -> np.ndarray:
        return as_called(self, np.vstack([getattr(watch.equalizer._engine, name) for watch in self._watches]))

    def __nanoseconds__(self) -> float:
        return 600

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._watches = []
        for _ in range(streams):
            settings: dict[str, Any] = self.parameters | {"decision_delay": self._lag, "rule": rule_of(self)}
            plain = DFE(**settings)
            attach(plain, self.told)
            start_streams(plain, 1, np.result_type(dtype, float))
            self._watches.append(_Watch(plain))
        self._engine, self._training = (
            self._watches[0].equalizer._engine,
            plain._training,
        )
        self._output_type = np.result_type(dtype, np.complex64 if plain._output_type.kind == "c" else np.float32)

    def process(self, signal: np.ndarray, sent: None = None) -> np.ndarray:  # type: ignore[override]
        outputs = [watch(row, is_frozen(self)) for watch, row in zip(self._watches, signal, strict=True)]
        self._engine, self._training = self._watches[0].equalizer._engine, self._watches[0].equalizer._training
        return np.array(outputs, self._output_type)


def _parts_of(errors: np.ndarray) -> np.ndarray:
    return errors.view(float).reshape(len(errors) // _BLOCK, -1)


@kernel
def _decide(estimates: np.ndarray, slicer: Slicer, symbols: np.ndarray) -> None:
    for index in range(len(estimates)):
        real, imaginary = nearest_point(slicer, estimates[index].real, estimates[index].imag)
        symbols[index] = simd.number_like(symbols, real, imaginary)


@kernel
def _scan(parts: np.ndarray, age: int, power: float, total: float) -> tuple[int, float, float, float, int, int]:
    """Test the blocks of errors, of which the first is the `age`-th since it was calm, and follow their power.

    It gives the blocks before an alarm, and the power and the CUSUM's sum after them. Then come the sum after the
    alarm's own block, and where in that block the change began and the alarm fell.
    """
    for block in range(len(parts)):
        alarm, onset, later, energy = -1, 0, total, 0.0
        scale = parts.shape[1] / _BLOCK / power
        for index in range(parts.shape[1]):
            square = parts[block, index] ** 2
            energy += square
            if age + block > _CALM_BLOCKS:
                later = max(later + (square * scale - 1) * 0.5**0.5 - _DRIFT, 0.0)
                onset = index + 1 if alarm < 0 and later == 0 else onset
                if later > _THRESHOLD:
                    alarm, later = index if alarm < 0 else alarm, 0.0
        if alarm >= 0:
            return block, power, total, later, onset, alarm
        total = later
        if age + block > 0:
            power += max(2 / (age + block + 1), 0.02) * (energy / _BLOCK + 1e-12 - power)
    return len(parts), power, total, total, 0, 0


def _boost(rule: Any, taps: int) -> Boost:
    """The rule for retraining. It starts from the old weights, so that a few wrong decisions do not mislead it."""
    length, worth = _BLOCK * -(-24 * taps // _BLOCK), float(taps)
    if not isinstance(rule, LeastSquaresRule):
        return Boost(RLS(1 - 0.15 / max(taps, 10), worth), rule, length)
    settings = (
        {"initial_variance": rule.noise_variance / worth} if isinstance(rule, Kalman) else {"regularization": worth}
    )
    return Boost(rule.replace(**settings), None, length)


class _Watch:
    """One stream. It keeps the recent samples, at the main path's phase, beside the symbols that it takes for sent."""

    def __init__(self, equalizer: DFE) -> None:
        self.equalizer, self.changes, self._offset = equalizer, list[Change](), 0.0
        stride, taps = equalizer._stride, sum(equalizer.tap_counts)
        self._training, self._points = equalizer._training[0], equalizer.require("constellation").points
        self._slicer = make_slicer(self._points, equalizer._output_type)
        self._to_first, self._early = equalizer.told.signal_delay, len(equalizer._early)
        self._ahead = min(equalizer.forward // stride // 2 + 1, 5)
        self._length = self._ahead + min(max(equalizer.feedback, self._ahead) + 2, 16)
        self._window = _BLOCK * -(-10 * self._length // _BLOCK)
        self._boost = _boost(rule_of(equalizer), taps)
        self._samples, self._symbols, self._errors = np.zeros((3, 0))
        self._time = self._first = self._count = self._holding = 0  # `_first` is the symbol that the arrays begin with.
        self._restart()

    def _restart(self, settling: int = 0) -> None:
        self._calm_since = self._count + settling
        self._alarm: tuple[int, int] | None = None  # Its onset and its time.
        self._sum = self._power = 0.0

    def __call__(self, signal: np.ndarray, is_held: bool) -> np.ndarray:
        outputs, stride, done = [np.zeros(0)], self.equalizer._stride, 0
        while done < len(signal):
            blocks = min((len(signal) - done) // (_BLOCK * stride), _LONGEST_LEAP)
            if blocks > 4 and self._is_calm:
                outputs.append(self._leap(signal[done : done + blocks * _BLOCK * stride] - self._offset, is_held))
                if (done := done + len(outputs[-1]) * stride) == len(signal):
                    break
            part = signal[done : (done := done + _BLOCK * stride - self._time % (_BLOCK * stride))] - self._offset
            outputs.append(feed(self.equalizer.freeze(is_held or self._holding > 0), part[None])[0])
            self._note(part, outputs[-1])
            if self._time % (_BLOCK * stride) == 0 and self._count >= _BLOCK:
                self._look()
        return np.concatenate(outputs)

    @property
    def _is_calm(self) -> bool:
        """Whether nothing but an alarm can touch the equalizer, and a block begins."""
        is_running = self._count >= _BLOCK and not self._early and self._time % (_BLOCK * self.equalizer._stride) == 0
        return is_running and self._alarm is None and not (self._holding or self._boost.left)

    def _leap(self, samples: np.ndarray, is_held: bool) -> np.ndarray:
        """Run many blocks at once. If one of them raises an alarm, go back and run only those before it."""
        saved, stride = copy.copy(self.equalizer), self.equalizer._stride
        saved._engine = self.equalizer._engine.snapshot()
        estimates = feed(self.equalizer.freeze(is_held), samples[None])[0]
        errors, blocks = self._decided(estimates) - estimates, (self._count - self._calm_since) // _BLOCK + 1
        calm, self._power, self._sum, *_ = _scan(_parts_of(errors), blocks, self._power, self._sum)
        if calm * _BLOCK < len(estimates):
            self.equalizer, samples = saved, samples[: calm * _BLOCK * stride]
            estimates = feed(saved.freeze(is_held), samples[None])[0]
        self._note(samples, estimates)
        self._forget()
        return estimates

    def _decided(self, estimates: np.ndarray) -> np.ndarray:
        nearest = np.empty(len(estimates), self._points.dtype)
        _decide(estimates, self._slicer, nearest)
        symbols, known = nearest.astype(np.result_type(nearest, self._training)), self._training[self._count :]
        symbols[: len(known)] = known[: len(symbols)]
        return symbols

    def _note(self, samples: np.ndarray, estimates: np.ndarray) -> None:
        own = samples[self._to_first :: self.equalizer._stride]
        self._to_first += len(own) * self.equalizer._stride - len(samples)
        estimates, self._early = estimates[self._early :], max(self._early - len(estimates), 0)
        symbols = self._decided(estimates)
        self._samples, self._symbols = np.append(self._samples, own), np.append(self._symbols, symbols)
        self._errors = np.append(self._errors, symbols - estimates)
        self._time, self._count = self._time + len(samples), self._count + len(symbols)

    def _look(self) -> None:
        self._boost.count(self.equalizer._engine, _BLOCK)
        errors = self._errors[-_BLOCK:]
        power = float(np.mean(np.abs(errors) ** 2)) + 1e-12
        if self._holding:
            self._holding = 0 if power < 1.5 * self._quiet_power else self._holding - 1
            if not self._holding:
                self._restart()
        blocks = (self._count - self._calm_since) // _BLOCK
        if self._alarm is not None:
            if self._count >= self._alarm[0] + self._window:
                self._diagnose(*self._alarm)
        elif self._test(errors, blocks):
            return
        self._forget()

    def _forget(self) -> None:
        if (excess := len(self._symbols) - 5 * self._window - 4 * _BLOCK) > 0:
            self._samples, self._symbols, self._errors = (
                self._samples[excess:],
                self._symbols[excess:],
                self._errors[excess:],
            )
            self._first += excess

    def _test(self, errors: np.ndarray, age: int) -> bool:
        parts = _parts_of(errors)
        calm, self._power, _, self._sum, onset, alarm = _scan(parts, age, self._power, self._sum)
        if not calm:
            start, step = self._count - _BLOCK, parts.shape[1] // _BLOCK
            self._alarm = start + onset // step, start + alarm // step
        return not calm

    def _regression(self, start: int, end: int) -> tuple[np.ndarray, np.ndarray]:
        """The symbols around each sample from symbol `start` to `end`, and those samples."""
        rows, behind = sliding_window_view(self._symbols, self._length), self._length - self._ahead - 1
        start, end = max(start - self._first - behind, 0), min(end - self._first - behind, len(rows))
        return rows[start:end], self._samples[start + behind : end + behind]

    def _diagnose(self, onset: int, alarm: int) -> None:
        symbols, samples = self._regression(max(onset - 4 * self._window, self._calm_since), onset - _BLOCK)
        taps = np.linalg.lstsq(symbols, samples)[0]
        noise = np.sum(np.abs(samples - symbols @ taps) ** 2) / (len(samples) - self._length)
        symbols, samples = self._regression(onset, self._count)
        errors = samples - symbols @ taps
        fit = np.linalg.lstsq(rows := np.column_stack([symbols, np.ones(len(symbols))]), errors)[0]
        total, left = np.mean(np.abs(errors) ** 2), np.sum(np.abs(errors - rows @ fit) ** 2) / (len(errors) - len(fit))
        offset, moved, added = abs(fit[-1]) ** 2, total - left - abs(fit[-1]) ** 2, left - noise
        self._alarm = None
        if np.mean(np.abs(self._errors[onset - self._first :][_BLOCK:]) ** 2) < 1.4 * self._power:  # It has passed.
            return
        # Wrong decisions leave much of a channel's change unexplained, so a smaller share counts for it.
        if offset > max(moved, 0.5 * added):
            self._offset = self._offset + fit[-1]
            self.changes.append(Change(onset, "offset", fit[-1].item(), alarm))
            self._boost.begin(self.equalizer._engine)
        elif moved > 0.4 * added:
            self.changes.append(Change(onset, "channel", float(np.linalg.norm(fit[:-1]) / np.linalg.norm(taps)), alarm))
            self._boost.begin(self.equalizer._engine)
        else:
            self.changes.append(Change(onset, "noise", float(left / (noise + 1e-300)), alarm))
        self._holding, self._quiet_power = _LONGEST_HOLD * (self.changes[-1].kind == "noise"), self._power
        self._restart(self._boost.left // 2)
