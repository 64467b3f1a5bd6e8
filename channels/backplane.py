"""A physical model of a backplane, for when there is no measurement."""

import math
import os
from functools import lru_cache, reduce
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
import scipy

from channels.two_port import TwoPort, hertz, joined, line, shunt
from channels.wireline import Wireline, packaged
from linksim.core.errors import LinksimError, located
from linksim.core.parameters import about
from linksim.io.touchstone import write_network

_REFERENCE_OHM = 100.0
_CARD_SHARE = 0.15  # Of the length, for each of the two plug-in cards.
_STUB_S_PER_MM = 6.7e-12  # At a relative permittivity of 4.
_STUB_LOSS_TANGENT = 0.02


class _Board(NamedTuple):
    frequency_hz: float
    skin_share: float
    delay_s: float
    impedance_ohm: float
    via_capacitance_f: float
    stub_mm: float

    def scattering(self, frequencies_hz: np.ndarray, nepers: float) -> np.ndarray:
        """Card, via, backplane, via and card, whose traces lose `nepers` at `frequency_hz`."""
        relative = frequencies_hz / self.frequency_hz
        # Each loss comes with the phase that makes it causal.
        skin = (1 + 1j) * np.sqrt(relative)
        dielectric = relative * (1 - 2j / np.pi * np.log(np.where(relative > 0, relative, 1)))
        whole = nepers * (self.skin_share * skin + (1 - self.skin_share) * dielectric)
        whole += 2j * np.pi * frequencies_hz * self.delay_s
        stub = np.pi * frequencies_hz * self.stub_mm * _STUB_S_PER_MM * (2j + _STUB_LOSS_TANGENT)
        admittance = 1j * np.pi * frequencies_hz * self.via_capacitance_f + np.tanh(stub) / _REFERENCE_OHM
        card, via = line(_CARD_SHARE * whole, _REFERENCE_OHM, _REFERENCE_OHM), shunt(admittance, _REFERENCE_OHM)
        middle = line((1 - 2 * _CARD_SHARE) * whole, self.impedance_ohm, _REFERENCE_OHM)
        return reduce(joined, (card, via, middle, via, card))


@lru_cache(maxsize=64)
def _two_port(board: _Board, loss_db: float, last_hz: float) -> TwoPort:
    def excess_db(nepers: float) -> float:
        s = board._replace(stub_mm=0).scattering(np.array([board.frequency_hz]), nepers)
        return -20 * math.log10(abs(s[0, 1, 0])) - loss_db

    if excess_db(0) > 1e-9:
        raise LinksimError(
            f"its reflections alone lose {excess_db(0) + loss_db:.2f} dB at {hertz(board.frequency_hz)}; "
            "raise loss_db, lower via_capacitance_f, or bring impedance_ohm nearer to 100"
        )
    nepers = scipy.optimize.brentq(excess_db, 0, loss_db / 4 + 1) if excess_db(0) < 0 else 0.0
    steps = np.clip(math.ceil(20 * board.delay_s * last_hz / 4000), 1, 16) * 4000
    frequencies_hz = np.linspace(0, last_hz, steps + 1)
    return TwoPort(frequencies_hz, board.scattering(frequencies_hz, nepers), _REFERENCE_OHM)


class Backplane(Wireline, name="backplane"):
    r"""A model of a backplane: lossy traces on three boards, joined by two vias that reflect.

    $$
    \gamma(f) = A \left[ \sigma (1 + j) \sqrt{x} + (1 - \sigma) x \left(1 - \frac{2j}{\pi} \ln x\right) \right]
    + j 2 \pi f \tau
    $$

    The traces pass $e^{-\gamma}$, where $x$ is $f$ over `frequency_hz`, $\sigma$ is `skin_share` and $\tau$ is
    `delay_s`. The two terms are the skin effect and the dielectric loss, each with the phase that makes it causal. $A$
    is chosen so that the channel loses `loss_db` at `frequency_hz`. Stubs and packages add their own loss to that. A
    stub makes a notch near 37 GHz divided by its length in millimetres.

    Behind a pulse it filters the waveform. At one sample for each symbol, `taps` is the response to a rectangular
    pulse, sampled at its peak. Samples (..., time), in volts, keep their shape.

    >>> channel = ls.Backplane(loss_db=20, symbol_rate_hz=25e9)
    >>> channel.taps[channel.delay - 1 : channel.delay + 3].round(2)
    array([0.07, 0.31, 0.19, 0.1 ])
    """

    loss_db: Annotated[float, about("Insertion loss at frequency_hz.", ge=0, le=100)] = 20.0
    frequency_hz: Annotated[
        float | None, about("Where that loss holds. Default: half the symbol rate.", ge=1e3, le=1e12)
    ] = None
    skin_share: Annotated[float, about("The skin effect's share of the traces' loss there.", ge=0, le=1)] = 0.35
    delay_s: Annotated[float, about("Time of flight, which sets when echoes arrive.", ge=0, le=1e-6)] = 2e-9
    impedance_ohm: Annotated[float, about("The middle board's; the two cards have 100.", ge=10, le=1000)] = 92.0
    via_capacitance_f: Annotated[float, about("Capacitance of each via, on each leg.", ge=0, le=1e-9)] = 0.1e-12
    stub_mm: Annotated[float, about("Length of the unused part of each via.", ge=0, le=100)] = 0.0

    @property
    def _parts(self) -> tuple[TwoPort, ...]:
        knows_rate = self.symbol_rate_hz or self.told.sample_rate_hz or not self.frequency_hz
        nyquist_hz = self._symbol_rate_hz / 2 if knows_rate else 0.0
        frequency_hz = self.frequency_hz or nyquist_hz
        board = _Board(
            frequency_hz, self.skin_share, self.delay_s, self.impedance_ohm, self.via_capacitance_f, self.stub_mm
        )
        return (_two_port(board, self.loss_db, 8 * max(frequency_hz, nyquist_hz)),)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it, with any packages, as a Touchstone file: .s4p from ports 1, 3 to 2, 4, or differential .s2p."""
        two_port, ending = packaged(self._parts, self.package_mm), Path(path).suffix.lower()
        with located(str(path)):
            if ending not in (".s2p", ".s4p"):
                raise LinksimError("a Touchstone file's name gives its ports; end it in .s4p or .s2p")
            s, legs = (np.kron(np.eye(2), two_port.s), 2) if ending == ".s4p" else (two_port.s, 1)
            write_network(Path(path), two_port.frequencies_hz, s, _REFERENCE_OHM / legs, f"linksim's {self!r}")
