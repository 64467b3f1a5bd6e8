"""The base of the blocks that undo a matrix channel with one tap."""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Literal

import numpy as np

from linksim.antennas.alamouti import Alamouti, Pairs, check_pairs
from linksim.antennas.knowledge import Stretch, TrainedChannel, interference_share
from linksim.core.antennas import antennas_fed, in_turn
from linksim.core.errors import LinksimError
from linksim.core.moving_taps import MovingTaps
from linksim.core.parameters import about
from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.streaming import sample_type, variance_reader, wire_at
from linksim.core.traits import EQUALIZED, SYMBOLS, Traits
from linksim.core.variances import publish
from linksim.core.wire import Wire
from linksim.modem.cyclic_prefix import CyclicPrefix

_PIECE = 1 << 17  # So many entries of matrices stay in the cache.
_NOTED_INTERFERENCE = 2e-3  # A pulse that is cut off leaves less.


def has_prefixes(wire: Wire) -> bool:
    return any(isinstance(block, CyclicPrefix) for block in wire.transmitter)


class FlatReceiver(Role):
    """Finds each sample's channel matrix, and hands both to `_detect`. It also takes Alamouti's pairs apart."""

    channel: Annotated[
        Literal["known", "estimated"], about("Perfect channel knowledge, or an estimate from training and pilots.")
    ] = "known"

    takes = SAMPLES

    @property
    def traits(self) -> Traits:
        follows = self.channel == "estimated"  # From burst to burst, so a link must not start it anew for each.
        return Traits(place="receiver", needs=(SYMBOLS,), completes=(EQUALIZED,), adaptive=follows, mixes_antennas=True)

    def _detect(self, stretch: Stretch) -> tuple[np.ndarray, ...]:
        """Estimates (streams, transmit, time) and their error variances, or LLRs (streams, time, transmit, bits)."""
        raise NotImplementedError

    def _check_antennas(self, receive: int, transmit: int) -> None:
        """Refuse what it cannot do. Alamouti's code doubles `receive`."""

    @property
    def _subcarriers(self) -> str | None:
        """After `ofdm_receiver`, which supplies the matrices, its setting of `channel`."""
        moving = wire_at(self).moving_taps
        return None if moving is None else getattr(moving.source, "channel", None)

    @property
    def _is_trained(self) -> bool:
        return self.channel == "estimated" and not self._is_supplied

    @property
    def _is_supplied(self) -> bool:
        """An earlier block has dealt with the channel, so the wire's matrices need not be the true ones."""
        return bool(self._subcarriers) or self._takes_estimates

    @property
    def _takes_estimates(self) -> bool:
        """One stream of them, with their error variances, as `ofdm_receiver` gives with one antenna."""
        wire = wire_at(self)
        return bool(wire.response.variances) and wire.antennas == wire.transmit_antennas == 1

    @property
    def ports(self) -> tuple[str, ...]:
        common = ("transmitter", "constellation", "noise_variance", "signal_delay", "preamble")
        if self._is_supplied:
            return common
        return (*common, *(("antenna_training", "power", "doppler") if self._is_trained else ("matrix_taps",)))

    @cached_property
    def _matrix(self) -> MovingTaps:
        return (wire_at(self).matrix_taps if self._is_supplied else None) or self.require("matrix_taps")

    @cached_property
    def _transmit(self) -> int:
        return len(self.require("antenna_training")) if self._is_trained else self._matrix.antennas[1]

    @cached_property
    def _is_paired(self) -> bool:
        return any(isinstance(block, Alamouti) for block in self.told.transmitter) and self._transmit == 2

    @property
    def _outputs(self) -> int:
        return 1 if self._is_paired else self._transmit

    @property
    def _points(self) -> np.ndarray:
        """Without a constellation, only their type counts."""
        return getattr(self.told.constellation, "points", np.zeros(0, sample_type(self)))

    @property
    def _is_stepped(self) -> bool:
        return getattr(wire_at(self).moving_taps, "is_stepped", False)

    def _trained_channel(self) -> TrainedChannel:
        training = self.require("antenna_training")
        known = self.told.but(training=training[0], known_symbols=wire_at(self).known_symbols)
        noise = None if self.told.noise_variance is None else self._noise
        return TrainedChannel(known, training, noise, self._is_stepped)

    @cached_property
    def _noise(self) -> float:
        """With the mean power of the other taps, which counts as noise."""
        wire = wire_at(self)
        if not self._is_trained and wire.matrix_taps is not self._matrix:
            wire = wire.but(taps=None, moving_taps=self._matrix, power=float(self._matrix.profile.sum()))
        share = interference_share(wire.but(signal_delay=self.told.signal_delay))
        return (self.told.noise_variance or 0.0) + wire.power * share

    def _check(self, wire: Wire) -> None:
        if wire.transmitter and wire.constellation is None and wire.transmitter[0].takes != SAMPLES:
            raise LinksimError(
                f"{self.label} works on the symbols of psk, qam and the like, which fsk does not have. "
                "With ofdm, list it after ofdm_receiver"
            )
        if has_prefixes(wire) and any(isinstance(block, Alamouti) for block in wire.transmitter):
            raise LinksimError("cyclic_prefix would split alamouti's pairs; remove it, or use ofdm in its place")
        if self.channel == "estimated" and self._subcarriers == "known":
            raise LinksimError('ofdm_receiver estimates the channel of OFDM; list it first, with channel = "estimated"')
        if self._is_trained:
            self._trained_channel()
        elif self._matrix.antennas[0] != wire.antennas:
            raise LinksimError(
                f"{self.label} got {wire.antennas} antenna(s), but matrix_taps has {self._matrix.antennas[0]} receive "
                "antenna(s); give the signal as (antennas, time) or (streams, antennas, time)"
            )
        elif wire.synchronization.free_phase:
            raise LinksimError(
                'the synchronizer before it leaves a phase that the true taps lack; use channel = "estimated"'
            )
        elif not self._matrix.reach[self.told.signal_delay :][:1].any():
            raise LinksimError(
                f"the channel has no tap at signal_delay = {self.told.signal_delay}; give the main tap's"
            )
        if self._is_paired:
            check_pairs(wire)
        self._check_antennas(wire.antennas * (1 + self._is_paired), self._transmit)

    def describe(self, wire: Wire) -> Wire:
        self._check(wire)
        output = wire.equalized(0).but(antennas=self._outputs, transmit_antennas=self._outputs, free_phase=False)
        if self._is_paired:  # The training is not in pairs, so it does not come out as it was sent.
            output = output.but(training=None)
        return output.but(variances=(self,), noise_steps=(), is_colored=False)

    def advice(self, wire: Wire) -> str:
        if (share := interference_share(wire)) > _NOTED_INTERFERENCE:
            return (
                f"{self.label} uses one tap, but {share:.1%} of the channel's power is in others and stays as ISI; "
                "use an equalizer such as mmse, mmse_dfe or mlse in its place, or send with ofdm"
            )
        if self._is_trained and wire.known_symbols is None and (wire.doppler or self._is_stepped):
            return "the channel varies in time, but is estimated only at the frame's start; give the frame bursts"
        return ""

    def backlog(self, length: int) -> int:
        return int(self._is_paired)

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._check(wire_at(self).but(antennas=antennas_fed(self)))
        if self._is_trained:
            self._estimator = self._trained_channel()
        else:
            self._reader = self._matrix.open(streams, dtype, (self.told.signal_delay, 1))
        self._variances = variance_reader(self) if self._takes_estimates else None
        head = self.told.signal_delay + self.told.preamble
        self._pairs, self._unpaired = Pairs(head % 2), head % 2 if self._is_paired else 0

    def _stretches(self, signal: np.ndarray) -> Iterator[Stretch]:
        step = max(_PIECE // (len(signal) * signal.shape[1] * self._transmit), 256)
        for start in range(0, signal.shape[2], step):
            piece = signal[..., start : start + step]
            if self._is_trained:
                yield from self._estimator(piece)
            else:
                noise = np.full((1, 1), self._noise) if self._variances is None else self._variances(piece.shape[2])
                yield Stretch(piece, self._reader.matrices(piece.shape[2])[:, :, :, 0], noise)

    def process(self, signal: np.ndarray) -> np.ndarray:
        stretches = self._stretches(signal)
        if self._is_paired:
            is_static = not self._is_trained and self._matrix.is_static
            stretches = (self._pairs(stretch, is_static) for stretch in stretches)
        parts = [self._detect(stretch) for stretch in stretches if stretch.received.size]
        lead = min(self._unpaired, signal.shape[2]) if parts else 0
        self._unpaired -= lead
        if self.gives == "llrs":
            llrs = [part[0].reshape(len(signal), -1) for part in parts]
            return np.concatenate([np.zeros((len(signal), lead * int(self.rate)), signal.real.dtype), *llrs], axis=1)
        if self._is_paired:
            parts = [tuple(in_turn(values)[:, None] for values in part) for part in parts]
        shape = len(signal), self._outputs, lead
        if lead or not parts:
            parts.insert(0, (np.zeros(shape, signal.dtype), np.ones(shape, signal.real.dtype)))
        estimates, variances = (
            parts[0] if len(parts) == 1 else (np.concatenate(own, axis=2) for own in zip(*parts, strict=True))
        )
        publish(self, variances, estimates.shape)
        return estimates
