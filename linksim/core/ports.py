"""The side information that a block can ask for, and checks on what a user gives."""

from fractions import Fraction
from typing import Annotated, Any

import numpy as np

import linksim as ls
from linksim.core.antennas import MAX_ANTENNAS
from linksim.core.errors import LinksimError, brief, located, match_name
from linksim.core.moving_taps import matrix_channel, recorded_taps
from linksim.core.numbers import parse_numbers
from linksim.core.parameters import Parameter, about
from linksim.core.signals import LLRS, SAMPLES, as_signal

PORTS = {
    "constellation": "the constellation that was sent, such as ls.QAM(16)",
    "transmitter": "the blocks that made the waveform, such as ls.OFDM(64)",
    "code": "the encoders that are still to be undone, in the transmitter's order",
    "frame_length": "how many samples one frame's payload has here",
    "pulse": "the taps of the transmitted pulse",
    "training": "the known symbols at the start of the stream",
    "known_symbols": "in a frame of several bursts, every known symbol from the start on, with NaN for the payload",
    "taps": "the true channel, first tap first in time",
    "moving_taps": "the true channel at each sample: (taps, time) or (streams, taps, time)",
    "matrix_taps": "the true channel between all antennas: (streams, receive, transmit, taps, time)",
    "antennas": "how many signals arrive side by side, one from each antenna",
    "transmit_antennas": "how many antennas sent symbols",
    "antenna_training": "the known symbols of each transmit antenna: (transmit, length)",
    "channel_span": "where the channel's response begins and ends, in samples: (first, last + 1)",
    "delay_profile": "the mean power of each of the channel's taps",
    "doppler": "the channel's largest Doppler shift, in cycles per sample",
    "noise_variance": "the variance of the noise in one sample: N0 if complex, N0/2 if real",
    "signal_delay": "how many samples late the main path arrives",
    "delay_uncertainty": "by how many symbols the signal may come earlier or later than signal_delay says",
    "preamble": "how many samples of training and reference come before the payload",
    "power": "the mean power of one sample, without noise",
    "bits_per_sample": "information bits in one sample",
    "samples_per_symbol": "samples in one symbol",
    "occupancy": "the share of the subcarriers that are in use",
    "sample_rate_hz": "samples in one second",
    "bandwidth": "the signal's highest frequency at baseband, in cycles per sample",
    "carrier": "the carrier of a passband signal, in cycles per sample",
    "prior": "LLRs of the payload's bits from elsewhere, such as a decoder: (bits,) or (streams, bits)",
    "precision": "numpy.float32 or numpy.float64, for signals that start here",
}

_COUNT = Annotated[int, about("", ge=0)]
_POSITIVE = Annotated[float, about("", gt=0)]
_FREQUENCY = Annotated[float, about("", ge=0, le=0.5)]
_PLAIN_PORTS = {
    name: Parameter(name, annotation, None)
    for name, annotation in {
        "noise_variance": Annotated[float, about("", ge=0)],
        "frame_length": Annotated[int, about("", ge=1)],
        "channel_span": tuple[int, int],
        **dict.fromkeys(("antennas", "transmit_antennas"), Annotated[int, about("", ge=1, le=MAX_ANTENNAS)]),
        **dict.fromkeys(("signal_delay", "preamble", "delay_uncertainty"), _COUNT),
        **dict.fromkeys(("power", "bits_per_sample", "samples_per_symbol", "occupancy", "sample_rate_hz"), _POSITIVE),
        **dict.fromkeys(("doppler", "bandwidth", "carrier"), _FREQUENCY),
    }.items()
}


def check_fact(port: str, value: Any) -> Any:
    """A value that a user tells a block, in the form that blocks expect."""
    port = match_name("port", port, PORTS)
    if port in ("taps", "training", "pulse", "delay_profile"):
        with located(port):
            return parse_numbers(value, limit=10_000_000)
    if port == "known_symbols":
        known = np.asarray(value)
        if known.ndim != 1 or known.dtype.kind not in "iufc" or np.isinf(known).any():
            raise LinksimError(
                f"known_symbols must be a list of numbers, with NaN where none is known, not {brief(value)}"
            )
        return known + 0.0
    if port == "moving_taps":
        return recorded_taps(value)
    if port == "matrix_taps":
        return matrix_channel(value)
    if port == "antenna_training":
        rows = np.atleast_2d(as_signal(value, SAMPLES, port))
        if not rows.size or len(rows) > MAX_ANTENNAS:
            raise LinksimError(f"antenna_training must have the shape (transmit, length), not {rows.shape}")
        return rows
    if port in ("transmitter", "code"):
        return tuple(ls.Chain(value).blocks.values())
    if port == "prior":
        return np.atleast_2d(as_signal(value, LLRS, "prior")).real.astype(float)
    if port == "constellation":
        return value if hasattr(value, "points") else ls.Constellation(value)
    if port == "precision":
        if value not in (np.float32, np.float64):
            raise LinksimError(f"precision must be numpy.float32 or numpy.float64, not {brief(value)}")
        return np.dtype(value).type
    value = _PLAIN_PORTS[port].check(float(value) if isinstance(value, Fraction) else value)
    return Fraction(value).limit_denominator() if port in ("bits_per_sample", "samples_per_symbol") else value


def numbered(name: str, count: int) -> tuple[str, ...]:
    """The names of `count` ports of one kind."""
    return (name,) if count == 1 else tuple(f"{name}_{number + 1}" for number in range(count))
