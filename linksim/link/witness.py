"""A few numbers that stand for a signal, so that a resumed sweep can tell whether a user's code still gives it."""

import numpy as np

Witness = dict[str, list[float]]  # The signature of each place where a user's code runs.
_TOLERANCE = 1e-4  # Of the signal's rms. Another processor may round single precision otherwise.


def signature(signal: np.ndarray) -> list[float]:
    """Its length, its rms, and its projection on a chirp, which any change of the samples moves by about its rms."""
    values = np.asarray(signal, complex).ravel()
    if not values.size:
        return [0, 0.0, 0.0, 0.0]
    times = np.arange(len(values), dtype=np.uint64)
    chirp = np.exp(2j * np.pi * (times * times * np.uint64(0x9E3779B97F4A7C15)) / 2.0**64)
    projection = values @ chirp / np.sqrt(len(values))
    numbers = np.nan_to_num([np.sqrt(np.mean(np.abs(values) ** 2)), projection.real, projection.imag])
    return [len(values), *(float(f"{number:.8g}") for number in numbers)]


def first_difference(old: Witness, new: Witness) -> str | None:
    """The first place whose signal is not what it was."""
    for place in dict.fromkeys((*old, *new)):
        before, now = old.get(place), new.get(place)
        if not (before and now and before[0] == now[0] and np.allclose(before, now, 0, _TOLERANCE * before[1])):
            return place
    return None
