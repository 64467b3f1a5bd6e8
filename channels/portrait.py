"""The data behind the views of a time-varying channel."""

from typing import Any

import numpy as np

from linksim.core.wire import span_of
from linksim.estimation.spectrum import Welch

_INSTANTS = 240
_MOST_TAPS = 48
_SHIFT = 1 / 32  # The Doppler shift, in cycles per sample, at which the spectrum is measured.


def portrait(channel: Any, samples: int, sample_rate_hz: float | None) -> dict[str, Any]:
    """Delay profile, Doppler spectrum, and the first stream's taps during `samples` samples.

    With several antennas, the taps are those of the first pair that is connected.
    """
    moving, step = channel.moving_taps, max(samples // _INSTANTS, 1)
    first, end = span_of(moving.reach)
    reader = moving.reshaped(np.asarray, 0, step).open(1, np.dtype(float))
    gains = np.concatenate([reader.gains(1)[0] for _ in range(samples // step)], axis=-1)
    pairs = gains.reshape(-1, *gains.shape[-2:])
    gains = pairs[np.argmax(np.abs(pairs).any(axis=(1, 2)))]
    taps = moving.shapes.T @ gains
    strongest = np.sort(np.argsort(-moving.reach)[: min(np.count_nonzero(moving.reach), _MOST_TAPS)])
    found = {
        "sample_rate_hz": sample_rate_hz,
        "profile": moving.profile[first:end],
        "first_tap": first,
        "times": step * np.arange(taps.shape[1]),
        "tap_numbers": strongest,
        "taps": taps[strongest],
    }
    if hasattr(channel, "_paths"):
        delays, powers = channel._delays, 10 ** (channel._paths.powers_db / 10)
        found |= {"path_delays": delays + channel._lead, "path_powers": powers / powers.sum()}
    if doppler := getattr(channel, "_doppler", 0):
        found |= {"doppler": doppler, "doppler_spectrum": _doppler_spectrum(channel, found["path_powers"])}
    return found


def _doppler_spectrum(channel: Any, powers: np.ndarray) -> dict[str, np.ndarray]:
    """Of the generator's own output, sped up so that a short run holds thousands of fades. In units of the shift."""
    quick = channel.replace(doppler=_SHIFT, doppler_hz=None, speed_kmh=None, carrier_hz=None, seed=0)
    gains, spectrum = quick._open_gains(1, np.dtype(np.complex64)), Welch(2048)
    for _ in range(4):
        spectrum.add(gains(1 << 15)[0] * np.sqrt(len(powers) * powers)[:, None])
    result = spectrum.result(1 / _SHIFT)
    shown = np.abs(result["frequencies"]) <= 2.5
    return {name: values[shown] for name, values in result.items()}
