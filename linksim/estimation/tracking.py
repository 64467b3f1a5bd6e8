"""Following a channel that fades, from symbols that are known or decided."""

from typing import Annotated, Any, Literal, NamedTuple, cast, get_args

import numpy as np
from numpy.typing import ArrayLike

from linksim.core.errors import LinksimError, match_name
from linksim.core.parameters import Declared, about
from linksim.core.signals import SAMPLES, as_signal
from linksim.estimation.adaptive_chandrasekhar import AdaptiveChandrasekhar
from linksim.estimation.matrices import lagged
from linksim.estimation.state_space import StateSpace
from linksim.kernels.jit import inlined, kernel

Method = Literal["lms", "rls", "kalman"]
Step = Annotated[float | None, about("Step of the lms tracker. Default: the best for Doppler and noise.", gt=0, le=1)]
Forgetting = Annotated[
    float | None, about("Forgetting factor of the rls tracker. Default: the best for Doppler and noise.", ge=0.5, le=1)
]
Doppler = Annotated[
    float | None,
    about(
        "Doppler shift that the tracker expects, in cycles per sample. Default: the channel's, or 0.001.", gt=0, le=0.25
    ),
]
MAX_TRACKED_TAPS = 64
_DAMPING = 0.1
LARGEST_VARIANCE = 1e4  # RLS stops forgetting here, so that a run of equal symbols cannot wind it up.


class Resonance(NamedTuple):
    """g[n] = first g[n - 1] + second g[n - 2] + noise of variance `drive`. It has unit power."""

    first: float
    second: float
    drive: float
    correlation: float  # Between successive samples.


def resonance(doppler: float) -> Resonance:
    """A lightly damped resonance at doppler / sqrt(2), whose autocorrelation begins as J0 does."""
    angle = 2**0.5 * np.pi * doppler
    radius = np.exp(-_DAMPING * angle)
    first, second = 2 * radius * np.cos(angle), -(radius**2)
    small = np.expm1(-_DAMPING * angle) ** 2 + 4 * radius * np.sin(angle / 2) ** 2  # 1 - first - second, accurately.
    drive = -np.expm1(-2 * _DAMPING * angle) * small * (1 - second + first) / (1 - second)
    return Resonance(float(first), float(second), float(drive), min(float(first / (1 - second)), 1.0))


class Tracking(NamedTuple):
    """How a tracker updates. Its state is the taps expected at the next sample; with `second`, also those before."""

    drives: np.ndarray  # The variance of each tap's change.
    covariance: np.ndarray  # At the start. Empty for LMS.
    step: float = 0.0
    noise: float = 0.0
    forgetting: float = 1.0
    first: float = 1.0
    second: float = 0.0

    @property
    def size(self) -> int:
        return max(len(self.drives), len(self.covariance))

    def first_state(self, streams: int, dtype: Any) -> tuple[np.ndarray, np.ndarray]:
        """Taps and covariance for each stream, before any sample."""
        return np.zeros((streams, self.size), dtype), np.tile(self.covariance.astype(dtype), (streams, 1, 1))


def lms_tracking(length: int, step: float) -> Tracking:
    """taps <- taps + step e conj(symbols). With step 0 the taps stay as they are."""
    if step * length > 1:
        raise LinksimError(
            f"step = {step:g} would diverge with {length} taps; step = {0.2 / length:.1g} would be stable"
        )
    return Tracking(np.zeros(length), np.zeros((0, 0)), step=float(step))


def kalman_tracking(powers: np.ndarray, noise: float, doppler: float) -> Tracking:
    """The Kalman filter of Gustafsson's example 8.6, for independent taps of mean `powers`."""
    model = resonance(max(doppler, 1e-6))
    covariance = np.kron([[1, model.correlation], [model.correlation, 1]], np.diag(powers))
    return Tracking(model.drive * powers, covariance, 0.0, float(noise), 1.0, model.first, model.second)


class Tracker(Declared):
    """A choice of method and its settings."""

    method: Method = "kalman"
    step: Step = None
    forgetting: Forgetting = None
    doppler: Doppler = None

    def check(self) -> None:
        for name, owner in (("step", "lms"), ("forgetting", "rls")):
            if getattr(self, name) is not None and self.method != owner:
                raise LinksimError(f"a {name} belongs to the tracker '{owner}', but the one here is '{self.method}'")

    def tracking(self, powers: np.ndarray, noise: float | None, doppler: float | None) -> Tracking:
        """The update for taps of mean `powers`. Unknown noise is taken to be 20 dB down."""
        length, power = len(powers), float(powers.sum())
        if length > MAX_TRACKED_TAPS:
            raise LinksimError(f"a tracker follows at most {MAX_TRACKED_TAPS} taps, not {length}; model fewer")
        noise, doppler = max(power / 100 if noise is None else noise, 1e-6 * power), self.doppler or doppler or 1e-3
        if self.method == "kalman":
            return kalman_tracking(np.maximum(powers, 1e-6 * power), noise, doppler)
        # This gain minimises gain x taps x noise / 2 + power x (rms Doppler in radians / gain)^2.
        gain = (8 * (np.pi * doppler) ** 2 * power / (length * noise)) ** (1 / 3)
        if self.method == "lms":
            return lms_tracking(length, self.step or min(gain, 0.5 / length))
        forgetting = self.forgetting or 1 - min(gain, 0.5 / length)
        return Tracking(np.zeros(length), 100 * np.eye(length), 0.0, float(forgetting), float(forgetting))


@inlined
def update(
    tracking: Tracking, before: Any, after: Any, symbols: np.ndarray, error: Any, step: float, gain: np.ndarray
) -> None:
    """Correct the state `before` (taps, covariance) by the `error` on `symbols`, and predict the next into `after`."""
    (old_taps, old), (taps, new), length = before, after, len(tracking.drives)
    if not len(old):
        for lag in range(length):
            taps[lag] = old_taps[lag] + step * error * symbols[lag].conjugate()
        return
    variance = tracking.noise
    for row in range(len(old)):
        total = old[row, 0] * symbols[0].conjugate()
        for column in range(1, length):
            total += old[row, column] * symbols[column].conjugate()
        gain[row] = total
        variance += (symbols[row] * total).real if row < length else 0.0
    scale, growth = 1 / variance, 1 / tracking.forgetting if old[0, 0].real < LARGEST_VARIANCE else 1.0
    for row in range(len(old)):
        taps[row] = old_taps[row] + scale * error * gain[row]
        for column in range(row + 1):
            entry = growth * (old[row, column] - scale * (gain[row] * gain[column].conjugate()))
            new[row, column], new[column, row] = entry, entry.conjugate()
    if len(old) > length:
        look_ahead(tracking, taps)
        for row in range(len(old)):
            look_ahead(tracking, new[row])
        for lag in range(length):
            for column in range(len(old)):
                latest = new[lag, column]
                new[lag, column] = tracking.first * latest + tracking.second * new[length + lag, column]
                new[length + lag, column] = latest
    for row in range(len(old)):
        new[row, row] = new[row, row].real + (tracking.drives[row] if row < length else 0.0)


@inlined
def look_ahead(tracking: Tracking, state: np.ndarray) -> None:
    """Move a state on by one sample, with no new evidence."""
    length = len(tracking.drives)
    for lag in range(len(state) - length):
        state[lag], state[length + lag] = (
            tracking.first * state[lag] + tracking.second * state[length + lag],
            state[lag],
        )


@inlined
def learn(tracking: Tracking, state: Any, symbols: np.ndarray, sample: Any, age: int, gain: np.ndarray) -> None:
    """Update `state` in place with its sample number `age`. LMS starts with large steps, to acquire quickly."""
    error = sample
    for lag in range(len(symbols)):
        error -= state[0][lag] * symbols[lag]
    update(tracking, state, state, symbols, error, max(tracking.step, 2 / (age + 4 * len(symbols))), gain)


@kernel
def _follow(
    tracking: Tracking, samples: np.ndarray, symbols: np.ndarray, state: Any, gain: np.ndarray, history: np.ndarray
) -> None:
    """`symbols` runs backwards in time, and ends in zeros."""
    length, count = len(tracking.drives), samples.shape[1]
    for stream in range(len(samples)):
        own = state[0][stream], state[1][stream]
        for time in range(count):
            for lag in range(history.shape[1]):
                history[stream, lag, time] = own[0][lag]
            regressors = symbols[min(stream, len(symbols) - 1)][count - 1 - time : count - 1 - time + length]
            learn(tracking, own, regressors, samples[stream, time], time, gain)


def follow(tracking: Tracking, samples: np.ndarray, symbols: np.ndarray, keep: bool = False) -> tuple[np.ndarray, ...]:
    """Run over known `symbols` (1 or streams, time): the last taps and covariance, and with `keep` all the taps."""
    dtype, length = np.result_type(samples, symbols, float), len(tracking.drives)
    state = tracking.first_state(len(samples), dtype)
    history = np.zeros((len(samples), length * keep, samples.shape[1]), dtype)
    backwards = np.ascontiguousarray(np.pad(symbols[:, ::-1], ((0, 0), (0, length))), dtype)
    _follow(tracking, np.ascontiguousarray(samples, dtype), backwards, state, np.zeros(tracking.size, dtype), history)
    return (*state, history)


class _Problem(Declared):
    length: Annotated[int, about("", ge=1, le=MAX_TRACKED_TAPS)]
    noise_variance: Annotated[float | None, about("", ge=0)] = None


def track_channel(
    received: ArrayLike,
    symbols: ArrayLike,
    length: int,
    tracker: Method | Literal["chandrasekhar"] = "kalman",
    *,
    step: float | None = None,
    forgetting: float | None = None,
    doppler: float | None = None,
    noise_variance: float | None = None,
) -> np.ndarray:
    r"""Track the taps of a time-varying channel from known symbols.

    The model for `received` $r$, `symbols` $s$ and the noise $v$ is

    $$
    r[n] = \sum_k h[k, n] s[n - k] + v[n].
    $$

    Signals (..., time) give the taps $h$ (..., length, time), each predicted from the samples before $n$. `tracker`
    chooses the method:

    - "lms" adds $\mu e[n] s^*[n - k]$ to tap $k$, where $\mu$ is `step` and $e$ the prediction error.
    - "rls" minimises the squared errors, weighting one that is $m$ samples old by $\lambda^m$, where $\lambda$ is
      `forgetting`.
    - "kalman" models each tap as a resonance at $f_D / \sqrt{2}$, where $f_D$ is `doppler`.
    - "chandrasekhar" has the same model, with constant gains for PSK. It learns the Doppler shift, starting from
      `doppler`.

    `doppler` is in cycles per sample, by default 0.001. `noise_variance` is by default 20 dB below the signal. The
    default `step` and `forgetting` suit those two, for symbols of unit power.

    Source: Gustafsson, Adaptive Filtering and Change Detection, example 8.6.

    >>> symbols, channel = ls.PSK(4)(ls.PRBS(15)(8000)), ls.Fading([0, 1], doppler=0.002, seed=1)
    >>> received = ls.AWGN(snr_db=20, seed=1)(channel(symbols))
    >>> errors = ls.track_channel(received, symbols, 2, doppler=0.002) - channel.true_taps(4000)
    >>> bool(np.mean(np.abs(errors[:, 100:]) ** 2) < 1e-3)
    True
    """
    samples, known = as_signal(received, SAMPLES, "received"), as_signal(symbols, SAMPLES, "symbols")
    if known.shape not in (samples.shape, samples.shape[-1:]) or not samples.any():
        raise LinksimError(
            f"received has shape {samples.shape} and symbols {known.shape}; give a signal, and a symbol for each sample"
        )
    problem = _Problem(length, noise_variance)
    powers = np.full(problem.length, np.mean(np.abs(samples) ** 2, dtype=float) / problem.length)
    samples, known, is_single = np.atleast_2d(samples), np.atleast_2d(known), samples.ndim == 1
    is_learning = match_name("tracker", tracker, (*get_args(Method), "chandrasekhar")) == "chandrasekhar"
    chosen = Tracker(cast(Method, "kalman" if is_learning else tracker), step, forgetting, doppler)
    tracking = chosen.tracking(powers, problem.noise_variance, None)
    if is_learning:
        pairs = zip(samples, np.broadcast_to(known, samples.shape), strict=True)
        history = np.array([_learn_doppler(*pair, powers, tracking.noise, doppler or 1e-3) for pair in pairs])
    else:
        history = follow(tracking, samples, known, keep=True)[2]
    if not np.isfinite(history).all():
        raise LinksimError("the tracker diverged; scale the symbols to unit power, or lower step")
    return history[0] if is_single else history


def _learn_doppler(
    samples: np.ndarray, symbols: np.ndarray, powers: np.ndarray, noise: float, doppler: float
) -> np.ndarray:
    def model(parameters: np.ndarray) -> StateSpace:
        own = resonance(float(np.clip(np.exp(parameters[0]), 3e-5, 0.2)))
        return StateSpace([[own.first, own.second], [1, 0]], [1, 0], np.diag([own.drive * powers[0], 0]), noise)

    run = AdaptiveChandrasekhar(model, [np.log(doppler)], interval=100, largest_step=0.3)._new_run(len(powers))
    taps = run.follow(samples, lagged(symbols, range(len(powers))))[1].T
    return taps if np.iscomplexobj(samples) or np.iscomplexobj(symbols) else taps.real
