"""A differential channel as S-parameters: from a file, in a cascade, and between terminations.

Every impedance here is differential: two legs of 50 ohms are 100 ohms.
"""

import math
import os
import warnings
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from pathlib import Path
from typing import Any

import numpy as np

from channels.frequency_grid import delay_s, resampled, typical_step_hz, windowed_response
from channels.port_order import PORTS, found_order, parse_ports
from linksim.core.errors import LinksimError, located
from linksim.io.text import file_stamp
from linksim.io.touchstone import Network, read_network

FEWEST_FREQUENCIES = 8
_LEAST_COVERAGE = 0.05  # Of the Nyquist frequency.
_MOST_FREQUENCIES = 1 << 16
_MOST_SAMPLES = 1 << 22


@dataclass(frozen=True, eq=False)
class TwoPort:
    """`s` is (frequencies, 2, 2), and s[:, 1, 0] goes from input to output.

    `notes` say how it was read. `doubts` are those among them that the user is warned of.
    """

    frequencies_hz: np.ndarray
    s: np.ndarray
    reference_ohm: float = 100.0
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    name: str = "The channel"
    digest: str = ""  # Of the file that it came from.

    def flipped(self) -> "TwoPort":
        """The same network with input and output exchanged, as a receiver's package is."""
        return replace(self, s=self.s[:, ::-1, ::-1])


def read_two_port(path: str | os.PathLike[str], ports: Any = None) -> TwoPort:
    """The differential channel in a Touchstone file. `ports` is (in+, in-, out+, out-), or is found from the data."""
    two_port = read_quietly(path, ports)
    for doubt in two_port.doubts:
        warnings.warn(doubt, stacklevel=2)
    return two_port


def read_quietly(path: str | os.PathLike[str], ports: Any = None) -> TwoPort:
    """`read_two_port` for a caller who passes the doubts on."""
    with located("port_order"):
        order = None if ports is None else parse_ports(ports)
    with located(str(path)):
        return _read(Path(path), file_stamp(Path(path)), order)


@lru_cache(maxsize=64)
def _read(path: Path, stamp: object, order: tuple[int, ...] | None) -> TwoPort:
    network = read_network(path)
    frequencies_hz, count, notes = network.frequencies_hz, network.s.shape[1], list(network.notes)
    if count == 1:
        raise LinksimError("it has one port, so it holds a reflection and no channel; export 2 or 4 ports")
    if len(frequencies_hz) < FEWEST_FREQUENCIES:
        raise LinksimError(
            f"a time response needs at least {FEWEST_FREQUENCIES} frequencies, and it has {len(frequencies_hz)}; "
            "export a sweep from near DC to the symbol rate, in steps of about 10 MHz"
        )
    s, reference_ohm = _differential(network, order, notes)
    if not s[:, 1, 0].any():
        raise LinksimError("nothing passes from its input to its output; are the ports right?")
    if frequencies_hz[0]:
        notes.append(f"It begins at {hertz(frequencies_hz[0])}, and is extrapolated from there to DC.")
    doubts = [*_passivity(network), *_coverage(frequencies_hz), *_causality(frequencies_hz, s[:, 1, 0])]
    if order and count == 4:
        doubts += _better_order(network, s)
    named = [f"{path.name}: {note}" for note in (*notes, *doubts)]
    s.flags.writeable = frequencies_hz.flags.writeable = False
    return TwoPort(
        frequencies_hz, s, reference_ohm, tuple(named), tuple(named[len(notes) :]), path.name, network.digest
    )


def _differential(network: Network, order: tuple[int, ...] | None, notes: list[str]) -> tuple[np.ndarray, float]:
    count, source = network.s.shape[1], "as given"
    if count == 2 and (order is None or len(order) == 4):
        order = 1, 2
    elif order is None and len(network.pairs) == 2:
        first, second = sorted(network.pairs, key=min)
        order, source = (*first, *second), "as the file declares"
    elif order is None and count == 4:
        order, source = found_order(network.frequencies_hz, network.s), "as found from the data"
    if order is None or max(order) > count:
        raise LinksimError(f"it has {count} ports; say which of them are the channel, with port_order: {PORTS}")
    s = network.s[:, np.array(order) - 1][:, :, np.array(order) - 1]
    if len(order) == 4:
        notes.append("The pair runs from ports {}, {} to ports {}, {}, ".format(*order) + f"{source}.")
        legs = np.array([[1, -1, 0, 0], [0, 0, 1, -1]])
        return legs @ s @ legs.T / 2, 2 * network.reference_ohm
    if network.reference_ohm > 60:
        return s, network.reference_ohm
    notes.append(f"Its {network.reference_ohm:g} ohms are taken as one leg of a pair of {2 * network.reference_ohm:g}.")
    return s, 2 * network.reference_ohm


def _better_order(network: Network, s: np.ndarray) -> list[str]:
    """`s` is the channel by the given order. With the wrong pairs, little passes at low frequencies."""
    try:
        found = found_order(network.frequencies_hz, network.s)
    except LinksimError:
        return []
    given, better = (np.abs(own[:3, 1, 0]).mean() for own in (s, _differential(network, found, [])[0]))
    if better < 0.3 or given > better / 2:
        return []
    return [f"Its data show a through path with the port order {list(found)}, and hardly any with the given one."]


def _passivity(network: Network) -> list[str]:
    gains = np.linalg.svd(network.s, compute_uv=False)[:, 0]
    if gains.max() <= 1.001:  # A calibrated network analyser is no more accurate.
        return []
    return [
        f"It is not passive: its largest singular value is {gains.max():.4f}, at "
        f"{hertz(network.frequencies_hz[np.argmax(gains)])}. Unless it holds an amplifier, check its calibration."
    ]


def _coverage(frequencies_hz: np.ndarray) -> list[str]:
    if frequencies_hz[0] <= 0.05 * frequencies_hz[-1]:
        return []
    return [f"All below {hertz(frequencies_hz[0])} is a guess, and so is the pulse's tail. Measure from nearer DC."]


def _causality(frequencies_hz: np.ndarray, through: np.ndarray) -> list[str]:
    """A causal line's step response is still flat a few pulse widths before its edge."""
    if np.abs(through[:3]).max() < 0.1:  # Crosstalk has no such edge.
        return []
    response, step_s = windowed_response(frequencies_hz, through)
    peak, quarter = int(np.argmax(np.abs(response))), len(response) // 4
    width = np.count_nonzero(np.abs(response) > abs(response[peak]) / 2)
    before = np.roll(response, quarter - peak)[: max(quarter - 2 * width, 1)]
    share = np.abs(np.cumsum(before)).max() / np.abs(through).max()
    if share > 0.02:
        fault = f"{share:.0%} of its step response comes well before the edge"
    elif delay_s(frequencies_hz, through) < -width * step_s:
        fault = "its output comes before its input"
    else:
        return []
    return [
        f"It is not causal: {fault}. Check its phase and de-embedding, and that its step of "
        f"{hertz(typical_step_hz(frequencies_hz))} is fine enough for its length."
    ]


def hertz(frequency_hz: float) -> str:
    power = int(np.clip(math.log10(max(frequency_hz, 1)) // 3, 0, 4))
    return f"{frequency_hz / 1000**power:.4g} {('', 'k', 'M', 'G', 'T')[power]}Hz"


def bandwidth_doubt(two_port: TwoPort, symbol_rate_hz: float) -> str:
    """A sentence if the data end below the Nyquist frequency, and otherwise nothing. Far below is an error."""
    last_hz = two_port.frequencies_hz[-1]
    if last_hz >= 0.9999 * symbol_rate_hz / 2:
        return ""
    if last_hz < _LEAST_COVERAGE * symbol_rate_hz / 2:
        raise LinksimError(
            f"{two_port.name} ends at {hertz(last_hz)}, far below the Nyquist frequency of "
            f"{hertz(symbol_rate_hz / 2)}; check the unit in its option line, which begins with #, and the symbol rate"
        )
    return (
        f"{two_port.name} ends at {hertz(last_hz)}, below the Nyquist frequency of {hertz(symbol_rate_hz / 2)}, "
        "so the loss there is only a guess. Use a file that goes higher, or a lower symbol rate."
    )


def cascade(*two_ports: TwoPort) -> TwoPort:
    """The networks in a row, with the reflections between them, up to the lowest of their last frequencies."""
    if len(two_ports) == 1:
        return two_ports[0]
    last_hz, reference_ohm = min(own.frequencies_hz[-1] for own in two_ports), two_ports[0].reference_ohm
    step_hz = min(typical_step_hz(own.frequencies_hz) for own in two_ports)
    # The first echo between the two ends arrives after three times the delay, and must not fold back.
    step_hz /= max(math.ceil(3 * step_hz * sum(delay_s(own.frequencies_hz, own.s[:, 1, 0]) for own in two_ports)), 1)
    grid = np.linspace(0, last_hz, int(np.clip(round(last_hz / step_hz), FEWEST_FREQUENCIES, _MOST_FREQUENCIES)) + 1)
    s = reduce(joined, (_on_grid(own, grid, reference_ohm) for own in two_ports))
    notes = tuple(dict.fromkeys(note for own in two_ports for note in own.notes))
    doubts = tuple(dict.fromkeys(doubt for own in two_ports for doubt in own.doubts))
    return TwoPort(grid, s, reference_ohm, notes, doubts)


def _on_grid(two_port: TwoPort, grid: np.ndarray, reference_ohm: float) -> np.ndarray:
    entries = [resampled(two_port.frequencies_hz, entry, grid) for entry in two_port.s.reshape(-1, 4).T]
    return _referred(np.stack(entries, axis=1).reshape(-1, 2, 2), two_port.reference_ohm, reference_ohm)


def _referred(s: np.ndarray, old_ohm: float, new_ohm: float) -> np.ndarray:
    """The same network's S-parameters for another reference impedance."""
    mismatch = (new_ohm - old_ohm) / (new_ohm + old_ohm)
    return np.linalg.solve(np.eye(2) - mismatch * s, s - mismatch * np.eye(2)) if mismatch else s


def joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The S-parameters of two networks in a row, which share their frequencies and their reference."""
    loop = 1 - first[:, 1, 1] * second[:, 0, 0]
    echoes = 1 / np.where(loop == 0, 1, loop)  # Between two open ends, as of blocking capacitors at DC, nothing passes.
    s = np.empty(first.shape, complex)
    s[:, 0, 0] = first[:, 0, 0] + first[:, 0, 1] * second[:, 0, 0] * first[:, 1, 0] * echoes
    s[:, 1, 1] = second[:, 1, 1] + second[:, 1, 0] * first[:, 1, 1] * second[:, 0, 1] * echoes
    s[:, 1, 0] = first[:, 1, 0] * second[:, 1, 0] * echoes
    s[:, 0, 1] = first[:, 0, 1] * second[:, 0, 1] * echoes
    return s


def _symmetric(reflection: np.ndarray, transmission: np.ndarray) -> np.ndarray:
    return np.stack([reflection, transmission, transmission, reflection], axis=1).reshape(-1, 2, 2)


def shunt(admittance: np.ndarray, reference_ohm: float) -> np.ndarray:
    """The S-parameters of an admittance across the pair."""
    load = admittance * reference_ohm
    return _symmetric(-load / (2 + load), 2 / (2 + load))


def line(propagation: np.ndarray, impedance_ohm: float, reference_ohm: float) -> np.ndarray:
    """The S-parameters of a uniform line, whose waves arrive as exp(-propagation)."""
    mismatch, passed = (impedance_ohm - reference_ohm) / (impedance_ohm + reference_ohm), np.exp(-propagation)
    echoes = 1 / (1 - (mismatch * passed) ** 2)
    return _symmetric(mismatch * (1 - passed**2) * echoes, (1 - mismatch**2) * passed * echoes)


def package(
    length_mm: float,
    die_capacitance_f: float = 0.25e-12,
    pad_capacitance_f: float = 0.18e-12,
    impedance_ohm: float = 78.2,
    delay_ns_per_mm: float = 6.141e-3,
    loss: tuple[float, float, float] = (0.0, 1.734e-3, 1.455e-4),
) -> TwoPort:
    """A chip's package from die to board, by IEEE 802.3 Annex 93A. The receiver's is `package(...).flipped()`.

    The capacitances are those of each leg. `loss` is the annex's gamma0, a1 and a2, for millimetres and gigahertz.
    """
    frequencies_hz = np.linspace(0, 250e9, 10_001)
    ghz = frequencies_hz / 1e9
    dielectric = loss[2] * (1 - 2j / np.pi * np.log(np.where(ghz > 0, ghz, 1)))
    per_mm = loss[0] + loss[1] * (1 + 1j) * np.sqrt(ghz) + (dielectric + 2j * np.pi * delay_ns_per_mm) * ghz
    die, pad = (shunt(1j * np.pi * frequencies_hz * own, 100.0) for own in (die_capacitance_f, pad_capacitance_f))
    return TwoPort(frequencies_hz, reduce(joined, (die, line(per_mm * length_mm, impedance_ohm, 100.0), pad)))


def transfer(two_port: TwoPort, frequencies_hz: Any, termination_ohm: float | None = None) -> np.ndarray:
    """The voltage gain between a source and a load of `termination_ohm`, relative to joining them directly.

    With the default, which is the reference impedance, that is SDD21. It extends to DC, and above the last point.
    """
    wanted = np.asarray(frequencies_hz, float)
    s = _referred(two_port.s, two_port.reference_ohm, termination_ohm or two_port.reference_ohm)
    gain = resampled(two_port.frequencies_hz, s[:, 1, 0], np.abs(wanted).ravel()).reshape(wanted.shape)
    return np.where(wanted < 0, gain.conj(), gain)


def loss_db(two_port: TwoPort, frequency_hz: float) -> float:
    """The insertion loss, which is positive. Between two points it is linear in decibels."""
    known_hz, gains = two_port.frequencies_hz, two_port.s[:, 1, 0]
    if not known_hz[0] <= frequency_hz <= known_hz[-1]:
        known_hz, gains = np.array([frequency_hz]), transfer(two_port, [frequency_hz])
    return float(np.interp(frequency_hz, known_hz, -20 * np.log10(np.maximum(np.abs(gains), 1e-30))))


def impulse_response(two_port: TwoPort, sample_rate_hz: float, termination_ohm: float | None = None) -> np.ndarray:
    """Real taps at this rate, whose sum is the gain at DC. They last as long as the frequency step can tell.

    The time of flight is left out, and the strongest tap comes after a tenth of them.
    """
    step_hz = typical_step_hz(two_port.frequencies_hz)
    count = 2 * int(np.clip(round(sample_rate_hz / step_hz / 2), 32, _MOST_SAMPLES // 2))
    gain = transfer(two_port, np.fft.rfftfreq(count, 1 / sample_rate_hz), termination_ohm)
    taps = np.fft.irfft(gain, count)
    return np.roll(taps, count // 10 - int(np.argmax(np.abs(taps))))
