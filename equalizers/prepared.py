"""Base of the equalizers that set up a detector once: from the training period, or from the true taps."""

from collections.abc import Callable
from functools import cached_property
from typing import ClassVar

import numpy as np

from linksim.core.antennas import without_single_antenna
from linksim.core.errors import LinksimError
from linksim.core.numbers import matching_precision
from linksim.core.traits import EQUALIZED, SYMBOLS, Traits
from linksim.core.variances import publish
from linksim.core.wire import Wire, strongest_run
from linksim.roles.equalizer import Equalizer

MAX_CHANNEL_LENGTH = 1024
Detector = Callable[..., np.ndarray]


class PreparedEqualizer(Equalizer):
    """Collects the head of the stream, prepares a detector from it, and hands that the rest.

    For the training period the output is the training symbols themselves. A detector may have `finish()`, which gives
    the output that it still holds.
    """

    _knows_errors = False  # It has `_error_variances`.
    _port_names: ClassVar[tuple[str, ...]] = (
        "constellation",
        "training",
        "channel_span",
        "delay_profile",
        "signal_delay",
        "samples_per_symbol",
    )

    @property
    def traits(self) -> Traits:
        return Traits(place="receiver", needs=(SYMBOLS,), completes=(EQUALIZED,))

    @property
    def ports(self) -> tuple[str, ...]:
        return self._port_names

    @property
    def rate(self) -> int:
        return 1

    @property
    def _first_output(self) -> int:
        """The sample at which the stream's first symbol comes out."""
        raise NotImplementedError

    @property
    def _head_length(self) -> int:
        raise NotImplementedError

    def _prepare(self, head: np.ndarray) -> Detector:
        raise NotImplementedError

    @property
    def _training(self) -> np.ndarray:
        return np.zeros(0) if self.told.training is None else self.told.training

    @property
    def _sent_training(self) -> np.ndarray:
        """As the detector's outputs have it: (symbols,), or with several antennas (transmit, symbols)."""
        return self._training

    @cached_property
    def _antennas(self) -> tuple[int, int]:
        """The numbers of inputs and outputs."""
        return 1, 1

    @property
    def _is_matrix(self) -> bool:
        return self._antennas != (1, 1)

    @property
    def delay(self) -> int:
        return (self._first_output - self.told.signal_delay) * int(self.rate)

    def describe(self, wire: Wire) -> Wire:
        self.require("constellation")
        if self.told.samples_per_symbol != 1:
            raise LinksimError(f"{self.label} takes one sample for each symbol; put a downsample block before it")
        return wire.equalized(self.delay).but(variances=(self,) * self._knows_errors)

    @cached_property
    def _is_valid(self) -> bool:
        """On its own, a block has not been wired up, so nothing has checked its side information yet."""
        return bool(self.describe(self.told))

    def start(self, streams: int, dtype: np.dtype) -> None:
        _ = self._is_valid
        moving = None if self.told.moving_taps is None else self.told.moving_taps.shapes[0]
        parts = (self.told.constellation.points, self.told.taps, moving, self.told.training)
        known = [part[0] for part in parts if part is not None]
        shape = (streams, self._antennas[0], 0) if self._is_matrix else (streams, 0)
        self._head = np.zeros(shape, matching_precision(np.array(known), dtype).dtype)
        self._detect: Detector | None = None
        self._announced = self._announcement().astype(self._output_type)

    def process(self, signal: np.ndarray) -> np.ndarray:
        rest = signal.astype(self._head.dtype, copy=False)
        if self._detect is None:
            missing = self._head_length - self._head.shape[-1]
            self._head = np.concatenate([self._head, rest[..., :missing]], axis=-1)
            if rest.shape[-1] >= missing:
                self._detect = self._prepare(self._head)
            rest = np.ascontiguousarray(rest[..., missing:])
        length, rows = signal.shape[-1], (len(signal), *self._announced.shape[:-1])
        output = (self._detect(rest) if self._detect else np.zeros((*rows, 0))).astype(self._output_type, copy=False)
        if self._knows_errors:
            publish(self, self._error_variances(length) if self._detect else 1.0, (*rows, length))
        return self._announce(output, length * int(self.rate))

    def _error_variances(self, count: int) -> np.ndarray:
        """Of the `count` estimates just made: shape (1 or streams, 1 or count), with any outputs between."""
        raise NotImplementedError

    @property
    def _output_type(self) -> np.dtype:
        return self._head.dtype

    def _announcement(self) -> np.ndarray:
        """The output up to the first payload symbol."""
        training = self._sent_training
        return np.concatenate([np.zeros((*training.shape[:-1], self._first_output)), training], axis=-1)

    def _announce(self, output: np.ndarray, length: int) -> np.ndarray:
        if (missing := length - output.shape[-1]) > 0:
            output = np.concatenate([np.zeros((*output.shape[:-1], missing), output.dtype), output], axis=-1)
        announced, self._announced = self._announced[..., :length], self._announced[..., length:]
        output[..., : announced.shape[-1]] = announced
        return output

    def flush(self) -> np.ndarray:
        finish = getattr(self._detect, "finish", None)
        if finish is None:
            return super().flush()
        # The detector would take padded zeros for received samples, so it decides from where the input ended.
        tail = finish().astype(self._output_type)
        tail = np.concatenate([tail, np.zeros((*tail.shape[:-1], self.delay), tail.dtype)], axis=-1)
        return without_single_antenna(self._announce(tail[..., : self.delay], self.delay))

    def _window_of(self, length: int | None) -> tuple[int, int]:
        """The first tap and the number of taps of a model: `length` around the main path, or the whole channel."""
        main, span = self.told.signal_delay, self.told.channel_span
        if span is None and length is None:
            raise LinksimError(f"{self.label} does not know how long the channel is; give channel_length")
        first, end = span or (0, main + MAX_CHANNEL_LENGTH)
        if length is not None and self.told.delay_profile is not None:
            return min(max(strongest_run(self.told.delay_profile, length), main - length + 1), main), length
        if length is not None:
            return max(first, min(main - (length - 1) // 2, end - length)), length
        if end - first > MAX_CHANNEL_LENGTH:
            raise LinksimError(
                f"the channel has {end - first} taps, and {self.label} can model {MAX_CHANNEL_LENGTH}; shorten it"
            )
        return first, end - first

    def _tap_powers(self, first: int, length: int) -> np.ndarray:
        """The power to expect in each tap of a model. A fixed channel's profile would reveal the true taps."""
        if self.told.delay_profile is None or self.told.doppler is None:
            return np.full(length, self.told.power / length)
        profile = np.pad(self.told.delay_profile, (0, length))
        return profile[first : first + length] * self.told.power / profile.sum()
