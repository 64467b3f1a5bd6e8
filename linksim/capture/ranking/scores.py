"""How well an equalizer did on the held-out part."""

from typing import Any, NamedTuple

import numpy as np

from linksim.capture.ranking.parts import Parts
from linksim.capture.ranking.running import Output
from linksim.core.signals import LLRS, SAMPLES
from linksim.experiment.statistics import Tally, ber_interval
from linksim.modem.information import gmi_of_estimates, gmi_of_llrs, nearest_labels
from linksim.modem.modulator import label_bits
from linksim.roles.coder import as_bits

_STRETCH_SYMBOLS = 256  # Errors in different stretches are taken to be independent.
_FEWEST_STRETCHES = 16
_UNSEEN_BURST_SYMBOLS = 4  # Assumed where no error shows how long bursts are.
_LEAST_ERROR = 1e-15


class Score(NamedTuple):
    figures: dict[str, Any]
    labels: np.ndarray | None  # Of its decisions, from the first symbol on.
    estimates: np.ndarray | None  # Likewise, if it gives more than decisions.


def score(output: Output, parts: Parts) -> Score:
    held, modulator, values = parts.held_out, parts.modulator, output.values
    sent = parts.symbols[held]
    if modulator is None:
        error = np.mean(np.abs(values[held] - sent) ** 2) / np.mean(np.abs(sent) ** 2)
        return Score({"nmse_db": _decibels(error)}, None, values)
    size, estimates = modulator.bits_per_symbol, None
    if output.kind == SAMPLES:
        values = values.astype(complex) if np.iscomplexobj(modulator.points) else values.real.astype(float)
        labels = nearest_labels(values, modulator)
        are_decisions = np.abs(modulator.points[labels[held]] - values[held]).max() < 1e-7
        estimates = None if are_decisions and output.may_decide else values
    else:
        labels = as_bits(values).reshape(-1, size) @ (1 << np.arange(size))[::-1]
    figures: dict[str, Any] = {"snr_db": None if estimates is None else _snr_db(estimates[held], sent)}
    if parts.is_blind:
        return Score(figures, labels, estimates)
    bits = label_bits(size).astype(np.uint8)
    if estimates is not None:
        gmi = gmi_of_estimates(estimates[held], sent, modulator)
    else:
        llrs = values.reshape(-1, size)[held] if output.kind == LLRS else 1.0 - 2 * bits[labels[held]]
        gmi = gmi_of_llrs(llrs, sent, modulator)
    errors = bits[labels[held] ^ nearest_labels(sent, modulator)].sum(axis=1, dtype=int)
    return Score(figures | error_rate(errors, size) | {"gmi": round(gmi, 4)}, labels, estimates)


def error_rate(errors: np.ndarray, size: int) -> dict[str, Any]:
    """From each symbol's bit errors. The scatter among stretches widens the interval, as that among frames does."""
    count = max(len(errors) // _STRETCH_SYMBOLS, _FEWEST_STRETCHES)
    sums = np.add.reduceat(errors, np.arange(count) * len(errors) // count)
    total, bits = int(sums.sum()), len(errors) * size
    tally = Tally(count, total, int(np.sum(sums**2)), int(np.count_nonzero(sums)))
    stretch_bits: Any = bits / count
    low, high = ber_interval(tally, stretch_bits, typical_burst=None if total else _UNSEEN_BURST_SYMBOLS * size)
    return {"bits": bits, "bit_errors": total, "ber": total / bits, "ber_low": low, "ber_high": high}


def _snr_db(estimates: np.ndarray, sent: np.ndarray) -> float:
    """The part that is the sent symbols over the rest, so a bias in the gain does not count."""
    wanted = sent * np.vdot(sent, estimates) / np.vdot(sent, sent)
    return -_decibels(np.mean(np.abs(estimates - wanted) ** 2) / max(np.mean(np.abs(wanted) ** 2), 1e-30) or 1)


def _decibels(ratio: Any) -> float:
    return round(float(10 * np.log10(np.clip(ratio, _LEAST_ERROR, 1 / _LEAST_ERROR))), 2)
