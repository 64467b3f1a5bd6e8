"""Alamouti's space-time code, and the channel that a pair of its symbols sees."""

import numpy as np

import linksim as ls
from linksim.antennas.knowledge import Stretch, known_runs
from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.grouping import Groups
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.traits import Traits
from linksim.core.wire import Wire


class Alamouti(Role, name="alamouti"):
    r"""Send each pair of symbols from two antennas, for diversity with no channel knowledge at the transmitter.

    $$
    \begin{pmatrix} x_0[2k] & x_0[2k + 1] \\ x_1[2k] & x_1[2k + 1] \end{pmatrix}
    = \begin{pmatrix} s[2k] & -s^*[2k + 1] \\ s[2k + 1] & s^*[2k] \end{pmatrix}
    $$

    Here $s$ are the symbols, and $x_t$ is what antenna $t$ sends. The channel shares the power between the two. With
    $N_r$ receive antennas, the diversity order is $2 N_r$. Before `ofdm`, a pair lies on neighbouring subcarriers.

    Symbols (time,) become symbols (2, time). List it straight after the modulator. A link adds `mrc` to its receivers,
    which then is Alamouti's combiner.

    >>> ls.Alamouti()([1.0, 2.0])
    array([[ 1., -2.],
           [ 2.,  1.]])
    """

    takes = SAMPLES
    traits = Traits(place="transmitter", mixes_antennas=True)

    def describe(self, wire: Wire) -> Wire:
        is_filtered = wire.taps is not None and wire.taps.tolist() != [1]
        if wire.antennas > 1 or wire.samples_per_symbol != 1 or wire.moving_taps or is_filtered or wire.preamble:
            raise LinksimError(
                "alamouti takes one stream of plain symbols; put it straight after a modulator such as psk or qam, "
                "and before any training"
            )
        return wire.but(
            antennas=2,
            transmit_antennas=2,
            transmitter=(*wire.transmitter, self),
            frame_length=wire.frame_length and self.output_length(wire.frame_length),
        )

    def inverse(self) -> list[Block]:
        return [ls.MRC()]

    def backlog(self, length: int) -> int:
        return 1

    def output_length(self, length: int) -> int:
        return length + length % 2

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._pairs = Groups(2)

    def process(self, symbols: np.ndarray) -> np.ndarray:
        pairs = self._pairs(symbols[:, 0])
        sent = np.empty((len(pairs), 2, 2 * pairs.shape[1]), pairs.dtype)
        sent[:, 0, ::2], sent[:, 0, 1::2] = pairs[..., 0], -pairs[..., 1].conj()
        sent[:, 1, ::2], sent[:, 1, 1::2] = pairs[..., 1], pairs[..., 0].conj()
        return sent


def check_pairs(wire: Wire) -> None:
    """Refuse a frame that would shift or split the pairs."""
    if wire.known_symbols is not None:
        runs = known_runs(wire)
        if np.any((runs[1:] - runs[0, 1]) % 2):
            raise LinksimError("the bursts would split alamouti's pairs; make each burst's payload and pilots even")


class Pairs:
    """Rewrites the two samples of a pair as one use of a channel with twice the receive antennas.

    The second sample is conjugated, which makes both linear in the pair's symbols. The first pair begins at `first`.
    """

    def __init__(self, first: int) -> None:
        self._groups = [Groups(2, first) for _ in Stretch._fields]

    def __call__(self, stretch: Stretch, is_static: bool) -> Stretch:
        """If `is_static`, all stretches have the same matrices and noise."""
        length = stretch.received.shape[2]
        received = self._groups[0](stretch.received)
        matrices, noise = (
            np.stack([part, part], axis=-1) if is_static else groups(np.broadcast_to(part, (*part.shape[:-1], length)))
            for groups, part in zip(self._groups[1:], stretch[1:], strict=True)
        )
        second = np.stack([matrices[:, :, 1, :, 1], -matrices[:, :, 0, :, 1]], axis=2).conj()
        return Stretch(
            np.concatenate([received[..., 0], received[..., 1].conj()], axis=1),
            np.concatenate([matrices[..., 0], second], axis=1),
            (noise[..., 0] + noise[..., 1]) / 2,
        )
