"""A response that is known at some frequencies, taken to others: between them, down to DC, and above the last."""

import numpy as np
import scipy

_LONGEST_DELAY_S = 1e-6


def typical_step_hz(frequencies_hz: np.ndarray) -> float:
    """The step of an even grid. For an uneven one, a step that keeps its fine part within a bounded count of points."""
    steps = np.diff(frequencies_hz)
    return float(steps.mean() if is_even(frequencies_hz) else max(np.median(steps), frequencies_hz[-1] / 20_000))


def is_even(frequencies_hz: np.ndarray) -> bool:
    steps = np.diff(frequencies_hz)
    return bool(np.ptp(steps) < 0.02 * steps.mean())


def delay_s(frequencies_hz: np.ndarray, values: np.ndarray) -> float:
    """The delay that best explains how the phase turns from each point to the next, even by more than a circle."""
    steps, turns = np.diff(frequencies_hz), values[1:] * values[:-1].conj()
    turns = turns / np.sqrt(np.maximum(np.abs(turns), 1e-300))
    if is_even(frequencies_hz):
        period_s = 1 / steps.mean()
        delay = ((-np.angle(turns.sum()) / (2 * np.pi) + 0.05) % 1 - 0.05) * period_s
        return float(delay + period_s * _whole_periods(frequencies_hz[0], values[0], delay, period_s))
    stride = -(-len(steps) // 500)
    steps, turns = steps[::stride], (turns * np.sqrt(steps))[::stride]
    longest = min(0.95 / np.quantile(steps, 0.1), max(_LONGEST_DELAY_S, 1 / steps.max()))
    trials = np.arange(-1, min(16 * longest * steps.max(), 4000)) / (16 * steps.max())
    fits = (np.exp(2j * np.pi * np.outer(trials, steps)) @ turns).real
    delay = trials[np.argmax(fits)]
    weights, left = np.abs(turns) * steps, np.angle(turns * np.exp(2j * np.pi * steps * delay))
    return float(delay - weights @ left / (2 * np.pi * (weights @ steps or 1)))


def _whole_periods(first_hz: float, first: complex, delay: float, period_s: float) -> int:
    """An even grid gives the delay only up to whole periods. The right count leaves a through path real at DC."""
    if abs(first) < 0.3:
        return 0
    counts = np.arange(8)
    lag = max(np.log(abs(first)), -0.3) if first_hz else 0  # The skin effect lags by a radian for each neper.
    phases = np.angle(first) - lag + 2 * np.pi * first_hz * (delay + counts * period_s)
    return int(np.argmin(np.abs(np.sin(phases)) + 0.2 * (np.cos(phases) < 0) + 0.04 * counts))


def resampled(frequencies_hz: np.ndarray, values: np.ndarray, wanted_hz: np.ndarray) -> np.ndarray:
    """`values` at other frequencies, none of them negative. Without its delay, a response is smooth enough for that."""
    delay = delay_s(frequencies_hz, values)
    smooth = values * np.exp(2j * np.pi * frequencies_hz * delay)
    below, above = wanted_hz < frequencies_hz[0], wanted_hz > frequencies_hz[-1]
    # A spline would swing where close, noisy points lie beside a wide step.
    curve = scipy.interpolate.CubicSpline if is_even(frequencies_hz) else scipy.interpolate.Akima1DInterpolator
    parts = curve(frequencies_hz, np.stack([smooth.real, smooth.imag], axis=1))
    output = parts(np.clip(wanted_hz, frequencies_hz[0], frequencies_hz[-1])) @ np.array([1, 1j])
    if below.any():
        output[below] = _towards_dc(frequencies_hz, smooth, wanted_hz[below])
    if above.any():
        output[above] = _beyond(frequencies_hz, smooth, wanted_hz[above])
    return output * np.exp(-2j * np.pi * wanted_hz * delay)


def _towards_dc(frequencies_hz: np.ndarray, smooth: np.ndarray, wanted_hz: np.ndarray) -> np.ndarray:
    """The magnitude goes on as the skin effect's root of frequency, and the phase goes to that of a real number."""
    count = max(3, np.searchsorted(frequencies_hz, 5 * frequencies_hz[0]))
    roots, first = np.sqrt(frequencies_hz[:count] / frequencies_hz[0]), smooth[0]
    slope = np.polyfit(roots, np.abs(smooth[:count]), 1)[0]
    at_dc = np.clip(abs(first) - slope, 0, max(abs(first), 1))
    sign, share = 1 if first.real >= 0 else -1, np.sqrt(wanted_hz / frequencies_hz[0])
    return sign * (at_dc + (abs(first) - at_dc) * share) * np.exp(1j * np.angle(sign * first) * share)


def _beyond(frequencies_hz: np.ndarray, smooth: np.ndarray, wanted_hz: np.ndarray) -> np.ndarray:
    """Loss and phase keep the slopes of the last quarter, under a roll-off, since a sudden end would ring."""
    first = min(int(np.searchsorted(frequencies_hz, 0.75 * frequencies_hz[-1])), len(smooth) - 2)
    known, last = frequencies_hz[first:] / frequencies_hz[-1], smooth[first:]
    loss_slope = min(np.polyfit(known, np.log(np.maximum(np.abs(last), 1e-30)), 1)[0], 0)
    phase_slope = np.angle(np.vdot(last[:-1], last[1:])) / np.diff(known).mean()
    further = wanted_hz / frequencies_hz[-1] - 1
    return smooth[-1] * np.exp(np.maximum(loss_slope * further - 4 * further**2, -70) + 1j * phase_slope * further)


def windowed_response(frequencies_hz: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, float]:
    """One period of the impulse response from time 0, with no ringing from the band's end, and its time step."""
    count = min(round(frequencies_hz[-1] / typical_step_hz(frequencies_hz)), 1 << 16)
    grid = np.linspace(0, frequencies_hz[-1], count + 1)
    window = np.cos(np.pi / 2 * grid / grid[-1]) ** 2
    return np.fft.irfft(resampled(frequencies_hz, values, grid) * window, 4 * count), 1 / (4 * grid[-1])
