"""The channel in a Touchstone file."""

import hashlib
import os
import warnings
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from channels.port_order import PORTS, parse_ports
from channels.two_port import TwoPort, read_quietly
from channels.wireline import Wireline
from linksim.core.errors import LinksimError, brief
from linksim.core.parameters import Parsed, about
from linksim.core.random import Seed
from linksim.core.traits import Traits
from linksim.core.wire import Wire

MAX_FILES = 32


def _parse_files(value: Any) -> str | tuple[str, ...]:
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    if not (isinstance(value, list | tuple) and all(isinstance(item, str | os.PathLike) for item in value)):
        raise LinksimError(f'expected the name of a file, such as "thru.s4p", or a list of them, not {brief(value)}')
    if len(value) > MAX_FILES:
        raise LinksimError(f"{len(value)} files are more than the limit of {MAX_FILES}; keep those that matter most")
    return tuple(map(os.fspath, value))


def _listed(files: Any) -> tuple[str, ...]:
    return (files,) if isinstance(files, str) else files or ()


_FILES = Parsed(_parse_files, "a Touchstone file, or a list of them")


class Touchstone(Wireline, name="touchstone"):
    r"""A wireline channel whose S-parameters are in a Touchstone file.

    $$
    H(f) = \frac{S_{21} (1 - \Gamma^2)}{(1 - \Gamma S_{11}) (1 - \Gamma S_{22}) - \Gamma^2 S_{12} S_{21}}
    $$

    $H$ is the voltage gain, $S$ are the differential S-parameters, and $\Gamma$ is the reflection coefficient of the
    terminations. The file has 2 or 4 ports, in version 1 or 2. Which ports form the pairs is found from the data. It
    needs scikit-rf, from the extra `wireline`.

    Behind a pulse it filters the waveform. At one sample for each symbol, `taps` is the response to a rectangular
    pulse, sampled at its peak. Each file of `fext` and `next` adds crosstalk from a copy of the link's transmitter,
    with other data. Eb/N0 does not count the crosstalk. Samples (..., time), in volts, keep their shape.

    >>> path = getfixture("tmp_path") / "thru.s4p"
    >>> ls.Backplane(loss_db=20, frequency_hz=12.5e9).save(path)
    >>> channel = ls.Touchstone(path, symbol_rate_hz=25e9)
    >>> round(float(abs(channel.frequency_response(12.5e9))), 3)
    0.1
    """

    path: Annotated[Any, _FILES, about("The through channel. Several files are cascaded, transmitter's end first.")]
    fext: Annotated[Any, _FILES, about("Far-end crosstalk: a file for each aggressor.")] = None
    next: Annotated[Any, _FILES, about("Near-end crosstalk: a file for each aggressor.")] = None
    port_order: Annotated[
        Any, Parsed(parse_ports, PORTS), about("For all files of more than 2 ports. Default: found from the data.")
    ] = None
    fext_gain: Annotated[float, about("A far-end aggressor's amplitude over the signal's.", ge=0, le=1000)] = 1.0
    next_gain: Annotated[float, about("A near-end aggressor's amplitude over the signal's.", ge=0, le=1000)] = 1.0
    seed: Seed = None

    def check(self) -> None:
        if not self.path:
            raise LinksimError('path names no file; give one, such as "thru.s4p"')
        # The files are read once, so that a block stays the same while a sweep runs, and in every worker.
        self._networks = {
            name: read_quietly(name, self.port_order)
            for name in (*_listed(self.path), *_listed(self.fext), *_listed(self.next))
        }
        for doubt in self._doubts:
            warnings.warn(doubt, stacklevel=1)

    @property
    def _parts(self) -> tuple[TwoPort, ...]:
        return tuple(self._networks[name] for name in _listed(self.path))

    @property
    def _couplings(self) -> tuple[tuple[TwoPort, float], ...]:
        groups = (self.fext, self.fext_gain), (self.next, self.next_gain)
        return tuple((self._networks[name], gain) for files, gain in groups if gain for name in _listed(files))

    @property
    def _doubts(self) -> list[str]:
        doubts = [doubt for network in self._networks.values() for doubt in network.doubts]
        for name, network in self._networks.items():
            gain = np.abs(network.s[:, 1, 0]).max()
            if name in _listed(self.path) and gain < 0.05:
                doubts.append(f"{Path(name).name} is as weak as crosstalk; is it the through file?")
            if name in (*_listed(self.fext), *_listed(self.next)) and gain > 0.5:
                doubts.append(f"{Path(name).name} is as strong as a through channel; is it a crosstalk file?")
        return doubts

    @property
    def notes(self) -> list[str]:
        """How the files were read, and what is doubtful about them."""
        notes = [note for network in self._networks.values() for note in network.notes]
        return list(dict.fromkeys([*notes, *self._doubts]))

    @cached_property
    def _digest(self) -> str:
        digest = hashlib.sha256()
        for files in (self.path, self.fext, self.next):
            digest.update(b"next group")
            for name in _listed(files):
                digest.update(self._networks[name].digest.encode())
        return digest.hexdigest()[:16]

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        return super().traits.but(data_digest=self._digest)

    def describe(self, wire: Wire) -> Wire:
        for doubt in self._bandwidth_doubts:
            warnings.warn(doubt, stacklevel=1)
        return super().describe(wire)
