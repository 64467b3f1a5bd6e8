"""Reading a capture, and what the user knows of its rate and carrier."""

import os
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from linksim.core.errors import LinksimError, brief, located
from linksim.core.parameters import Declared, about
from linksim.io.arrays import array_contents
from linksim.io.opening import open_recording
from linksim.io.recording import Contents, Recording

FEWEST_SYMBOLS = 200
MOST_SYMBOLS = 1 << 19
MOST_SAMPLES = 1 << 24
LOWEST_RATIO = 0.98


class Settings(Declared):
    """The options of `align` that hold numbers."""

    samples_per_symbol: Annotated[float | None, about("", gt=0)] = None
    symbol_rate_hz: Annotated[float | None, about("", gt=0)] = None
    sample_rate_hz: Annotated[float | None, about("", gt=0)] = None
    carrier_hz: float | None = None
    training_share: Annotated[float, about("", gt=0, lt=1)] = 0.5


@dataclass(frozen=True)
class Capture:
    samples: np.ndarray  # (time,), at baseband, with unit power and no mean.
    ratio: float | None  # Samples per symbol, if the user gave a rate.
    sample_rate_hz: float | None
    mean: complex  # What was subtracted, in the file's unit.
    scale: float  # What the rest was divided by.


def open_values(source: Any, what: str, **options: Any) -> Recording | Contents:
    """A file, a `Recording` or an array, ready to be read."""
    options = {name: value for name, value in options.items() if value is not None and value is not False}
    if isinstance(source, str | os.PathLike):
        return open_recording(source, **options)
    options.pop("sample_rate_hz", None)
    channel = None if isinstance(source, Recording) else options.pop("channel", None)
    if options:
        raise LinksimError(f"{next(iter(options))} is for opening a file, and {what} is not a path; leave it out")
    if isinstance(source, Recording):
        return source
    try:
        values = np.asarray(source)
    except ValueError:
        values = np.array(None)
    if values.dtype.kind not in "biufc":
        raise LinksimError(f"{what} must be a file or an array of numbers, not {brief(source)}")
    with located(what):
        return array_contents(values.__getitem__, values.shape, values.dtype.kind == "c", channel)


def length_of(opened: Recording | Contents) -> int:
    return len(opened) if isinstance(opened, Recording) else opened.length


def read_values(opened: Recording | Contents, count: int, what: str) -> np.ndarray:
    """The first values in double precision. They are real unless they have an imaginary part."""
    values = opened.read(0, min(count, length_of(opened)))
    values = values.astype(np.result_type(values, float))
    if not (is_sound := np.abs(values) < 1e100).all():
        raise LinksimError(f"value {np.argmin(is_sound)} of {what} is NaN, infinite or above 1e100; remove such values")
    if (values == values[0]).all():
        raise LinksimError(f"every value of {what} is the same; check the file, and its variable or channel")
    return values if values.imag.any() else values.real.copy()


def read_capture(source: Any, settings: Settings, notes: list[str], **options: Any) -> Capture:
    return capture_of(
        open_values(source, "the capture", sample_rate_hz=settings.sample_rate_hz, **options), settings, notes
    )


def capture_of(opened: Recording | Contents, settings: Settings, notes: list[str], share: int = 1) -> Capture:
    """It may take one part in `share` of the samples that a capture may have."""
    notes += opened.notes
    rate, length = settings.sample_rate_hz or opened.sample_rate_hz, length_of(opened)
    if not rate and settings.samples_per_symbol and settings.symbol_rate_hz:
        rate = settings.samples_per_symbol * settings.symbol_rate_hz
    ratio = _ratio(settings, rate)
    if length < FEWEST_SYMBOLS * (ratio or 1):
        raise LinksimError(
            f"the capture holds {length / (ratio or 1):.0f} symbols, and at least {FEWEST_SYMBOLS} are needed; "
            "record for longer, or check the rates"
        )
    samples = read_values(opened, min(MOST_SAMPLES, int(MOST_SYMBOLS * (ratio or 2))) // share, "the capture")
    if len(samples) < FEWEST_SYMBOLS * (ratio or 1):
        raise LinksimError(f"{ratio:.6g} samples per symbol are too many to work with; decimate the capture first")
    if len(samples) < length:
        notes.append(
            f"Only the first {len(samples):,} of the capture's {length:,} samples are used, which is the limit."
        )
    mean = samples.mean()
    samples -= mean
    if settings.carrier_hz:
        samples = _at_baseband(samples, settings.carrier_hz, rate)
    scale = float(np.std(samples))
    return Capture(samples / scale, ratio, rate, mean, scale)


def mixed_down(samples: np.ndarray, cycles_per_sample: float) -> np.ndarray:
    return samples * np.exp(-2j * np.pi * cycles_per_sample * np.arange(len(samples)))


def _ratio(settings: Settings, sample_rate_hz: float | None) -> float | None:
    ratio = settings.samples_per_symbol
    if settings.symbol_rate_hz:
        if not sample_rate_hz:
            raise LinksimError("the capture does not say its sample rate; give sample_rate_hz, or samples_per_symbol")
        from_rates = sample_rate_hz / settings.symbol_rate_hz
        if ratio and abs(ratio / from_rates - 1) > 1e-3:
            raise LinksimError(
                f"samples_per_symbol is {ratio:.6g}, but the two rates give {from_rates:.6g}; leave one of them out"
            )
        ratio = ratio or from_rates
    if ratio and ratio < LOWEST_RATIO:
        raise LinksimError(f"the capture would have {ratio:.4g} samples per symbol, and needs 1; check the rates")
    return ratio


def _at_baseband(samples: np.ndarray, carrier_hz: float, sample_rate_hz: float | None) -> np.ndarray:
    from scipy import fft, signal  # Slow to import.

    if not sample_rate_hz:
        raise LinksimError("carrier_hz needs the sample rate, which the capture does not say; give sample_rate_hz")
    if abs(carrier_hz) >= sample_rate_hz / 2:
        raise LinksimError(
            f"carrier_hz must lie within half the sample rate of {sample_rate_hz:.6g} Hz; "
            "give the carrier's frequency in the capture, not on the air"
        )
    if np.isrealobj(samples):  # The negative frequencies would leave an image.
        samples, carrier_hz = signal.hilbert(samples, fft.next_fast_len(len(samples)))[: len(samples)], abs(carrier_hz)
    return mixed_down(samples, carrier_hz / sample_rate_hz)
