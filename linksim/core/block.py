"""The block: arrays in, arrays out, state kept between calls."""

import copy
import inspect
import math
import warnings
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property, partial
from typing import Any, ClassVar, Self, cast

import numpy as np

import linksim as ls
from linksim.core.antennas import MAX_ANTENNAS, asks_for_antennas
from linksim.core.errors import LinksimError, match_name
from linksim.core.moving_taps import recorded_values
from linksim.core.parameters import Declared
from linksim.core.ports import PORTS, check_fact
from linksim.core.random import RandomStreams
from linksim.core.signals import ANY, BITS, COUNT, SAMPLES, as_signal
from linksim.core.streaming import (
    as_called,
    attach,
    cached_attributes,
    feed,
    fresh_random,
    private,
    pushed_out,
    retimed_by,
)
from linksim.core.wire import Wire, overridden

BUILT_IN: dict[str, type["Block"]] = {}
_SETTINGS = {"_wire", "_given", "_seed", "_first_stream"}
_MAY_BE_PARAMETERS = ("rate", "delay", "takes", "gives")


class Block(Declared):
    """The base class of every block, which turns one signal into another.

    Call a block with an array of shape (time,) or (streams, time). It keeps its state between calls, so a signal gives
    the same output whole or in chunks. `reset` clears the state.

    To write your own, declare its parameters as annotated attributes, create its state in `start`, and do the work in
    `process`. There, arrays always have the shape (streams, time). The positional arguments of `process` are the input
    signals. Its keyword-only arguments are ports for side information, such as `taps` or `noise_variance`, which a link
    fills in.

    >>> class Accumulator(ls.Block):
    ...     gain: float = 1.0
    ...     def start(self, streams, dtype):
    ...         self.total = np.zeros((streams, 1), dtype)
    ...     def process(self, signal):
    ...         sums = np.cumsum(np.hstack([self.total, self.gain * signal]), axis=1)
    ...         self.total = sums[:, -1:]
    ...         return sums[:, 1:]
    >>> block = Accumulator(gain=2)
    >>> block([1.0, 1.0]), block([1.0])
    (array([2., 4.]), array([6.]))
    """

    _process_ports: ClassVar[dict[str, bool]] = {}  # Port: whether `process` can do without it.
    _inputs: ClassVar[tuple[str, ...]] = ("signal",)

    _wire = Wire()
    _given = {}  # type: dict[str, Any]  # noqa: RUF012  # Replaced, never changed in place.
    _seed = None  # type: int | None
    _first_stream = 0
    _streams = 0  # It is 0 until the first chunk arrives.
    _dtype = np.dtype(float)  # type: np.dtype
    _single = True
    _antennas_fed = 1

    def __init_subclass__(cls, name: str = "", **options: Any) -> None:
        super().__init_subclass__(name, **options)
        if name and cls._built_in:
            BUILT_IN[name] = cls
        if not cls._built_in and "__init__" in vars(cls) and not hasattr(cls, "wires"):
            raise LinksimError(
                f"{cls.__name__} defines __init__. Declare parameters as annotated attributes (gain: float = 1.0) "
                "and create state in start(self, streams, dtype)"
            )
        for field in inspect.get_annotations(cls):
            if not field.startswith("_") and hasattr(Block, field) and field not in _MAY_BE_PARAMETERS:
                raise LinksimError(f"{cls.__name__}.{field}: every block has a '{field}'; rename the parameter")
        arguments = list(inspect.signature(cls.process).parameters.values())[1:]
        told = {item.name: item.default is not item.empty for item in arguments if item.kind is item.KEYWORD_ONLY}
        cls._process_ports = {match_name("port", port, PORTS): optional for port, optional in told.items()}
        cls._inputs = tuple(item.name for item in arguments if item.kind is item.POSITIONAL_OR_KEYWORD) or ("signal",)
        if isinstance(listed := cast(Any, cls.ports), tuple) and not cls._process_ports.keys() <= set(listed):
            cast(Any, cls).ports = tuple(dict.fromkeys((*listed, *cls._process_ports)))

    # What a block declares.

    @property
    def takes(self) -> str:
        """The kind of input: "bits", "samples", "llrs" or "any"."""
        return ANY

    @property
    def gives(self) -> str:
        """The kind of output; "any" means the kind of the input."""
        return ANY

    @property
    def rate(self) -> Fraction | int:
        """Output samples for each input sample."""
        return 1

    @property
    def delay(self) -> int:
        """How many output samples late the input shows in the output."""
        return 0

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the input ports."""
        return self._inputs

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the output ports. With several, `process` returns a tuple."""
        return ("output",)

    @property
    def ports(self) -> tuple[str, ...]:
        """The names of the side information that it asks for, such as "taps" or "noise_variance"."""
        return tuple(self._process_ports)

    def start(self, streams: int, dtype: np.dtype) -> None:
        """Create the state for `streams` streams whose samples have type `dtype`. Runs before the first chunk."""

    def process(self, *signals: Any, **facts: Any) -> Any:
        """Turn one chunk of shape (streams, time) into output. Never change the input in place."""
        raise LinksimError(f"{self.label} has no process method; define process(self, signal)")

    def describe(self, wire: Wire) -> Wire:
        """The output's side information, from the input's. By default a link measures power and taps instead."""
        return retimed_by(self, wire).but(taps=None, assumed=True, textbook=False)

    def inverse(self) -> list["Block"]:
        """For a transmitter block, the blocks that undo it. A link appends them to receivers that lack them."""
        return []

    def state_bytes(self) -> int:
        """Memory that one stream's state takes, if it is large. A sweep sizes its batches by it."""
        return 0

    # What a user calls.

    def __call__(self, *signals: Any, **facts: Any) -> Any:
        """Process the next chunk. Keywords go to `tell`."""
        if facts:
            self.tell(**facts)
        if len(signals) != len(self.inputs):
            raise LinksimError(f"{self.label} takes {len(self.inputs)} input(s): {', '.join(self.inputs)}")
        arrays = [as_signal(signal, self.takes, f"the input of {self.label}", True) for signal in signals]
        if arrays[0].ndim == 3 or self._takes_antennas:
            return self._call_with_antennas(arrays)
        if len({array.shape for array in arrays}) > 1:
            shapes = " and ".join(str(array.shape) for array in arrays)
            raise LinksimError(f"the inputs of {self.label} have shapes {shapes}; give them one shape")
        self._single = arrays[0].ndim == 1
        if not self._streams and not self._single and len(arrays[0]) > arrays[0].shape[1] == 1:
            warnings.warn(
                f"{self.label} takes a column as {len(arrays[0])} streams of one sample; ravel() makes it one stream",
                stacklevel=2,
            )
        return as_called(self, feed(self, *map(np.atleast_2d, arrays)))

    def _call_with_antennas(self, arrays: list[np.ndarray]) -> Any:
        if len({(array.shape[:-2], array.shape[-1]) for array in arrays}) > 1:
            raise LinksimError(f"the inputs of {self.label} differ in their streams or their length; make them equal")
        self._single = arrays[0].ndim < 3
        arrays = [array[(None,) * (3 - array.ndim)] for array in arrays]
        if not 1 <= (antennas := arrays[0].shape[1]) <= MAX_ANTENNAS:
            raise LinksimError(
                f"{self.label} got {antennas} antennas, and takes 1 to {MAX_ANTENNAS}; time is the last axis"
            )
        if not self._streams and antennas != self._wire.antennas:
            self._wire_before_call = self._wire
            attach(self, self._wire.but(antennas=antennas))
        return as_called(self, feed(self, *arrays))

    def run(self, signal: Any, **facts: Any) -> np.ndarray:
        """Process a whole signal from a fresh start, and return the output with the block's own delay taken out."""
        return run_whole(self.reset().tell(**facts), signal, partial(pushed_out, self))

    def tell(self, **facts: Any) -> Self:
        """Give side information by port, such as `training=symbols`. It holds until replaced, even after `reset`."""
        for port, value in facts.items():
            port = match_name(f"port of {self.label}", port, self._tellable_ports())
            value = check_fact(port, value)
            if port in self._given and _same(self._given[port], value):
                continue
            if self._streams and port not in self._process_ports:
                raise LinksimError(f"{self.label} was given another '{port}' in mid-stream; call reset() first")
            self._given = {**self._given, port: value}
            attach(self, self._wire)
        return self

    def reset(self, seed: int | None = None, first_stream: int | None = None) -> Self:
        """Forget all state. Random numbers start over: as before, or from `seed` and stream `first_stream`."""
        state = vars(self)
        if "_wire_before_call" in state:
            attach(self, self._wire_before_call)
        # Every attribute counts as state unless it is known to be a setting, so no block can forget to clear one.
        lasting = {*state.get("_lasting", ()), *cached_attributes(type(self)), *_SETTINGS} - {"_streams", "_random"}
        for name in state.keys() - lasting:
            del state[name]
        if seed is not None:
            state["_seed"] = seed
        if first_stream is not None:
            state["_first_stream"] = first_stream
        return self

    def replace(self, **changes: Any) -> Self:
        return super().replace(**changes).tell(**self._given)

    def copy(self) -> Self:
        """An independent block in the same state, which goes on exactly as this one would."""
        return copy.deepcopy(self)

    def __rshift__(self, other: Any) -> "ls.Chain":
        return ls.Chain(self, other)

    def __rrshift__(self, other: Any) -> "ls.Chain":
        return ls.Chain(other, self)

    # What a block's own methods use.

    @cached_property
    def told(self) -> Wire:
        """The side information that arrived on its ports. All other fields keep their defaults."""
        facts = {port: getattr(self._wire, port) for port in self.ports}
        if not self._built_in:
            facts = {port: private(fact) for port, fact in facts.items()}
        return overridden(Wire(**facts), self._given)

    @property
    def random(self) -> RandomStreams:
        """Its own random numbers. In a sweep they depend on seed, point, frame and block alone."""
        if "_random" not in vars(self):
            self._random = fresh_random(self, self._streams)
        return self._random

    def require(self, port: str) -> Any:
        """The side information on `port`, or an error that says how to supply it."""
        value = getattr(self.told, port)
        if value is None and port == "taps" and self._wire.moving_taps is not None and "moving_taps" not in self.ports:
            raise LinksimError(
                f"{self.label} must be given 'taps', but this channel fades and has no fixed ones; "
                "ask for the port moving_taps instead"
            )
        if value is None:
            remedy = _REMEDIES.get(port, "Chain it after the blocks that know this")
            raise LinksimError(
                f"{self.label} must be given '{port}': {PORTS[port]}. {remedy}; on its own, call it with {port}=..."
            )
        return value

    @cached_property
    def _mixes(self) -> bool:
        return asks_for_antennas(self) or getattr(getattr(self, "traits", None), "mixes_antennas", False) is True

    @property
    def _takes_antennas(self) -> bool:
        """Whether it reads two axes as (antennas, time), when it is called."""
        return self._mixes

    def _tellable_ports(self) -> tuple[str, ...]:
        return self.ports


_REMEDIES = {
    "training": "Set training (in an experiment file, under [frame]) to a few hundred symbols",
    "taps": "They are unknown in a recording, and after a block of your own with no describe method; "
    'use channel = "estimated"',
    "antenna_training": "Set training (in an experiment file, under [frame]) to a few hundred symbols",
    "matrix_taps": "They are unknown in a recording, and after a block of your own with no describe method; "
    'use channel = "estimated"',
    "code": "Put the encoder in the transmitter",
    "pulse": "Put a pulse block in the transmitter",
    "constellation": "It works on the symbols of psk, qam and the like. For fsk or ofdm, use the plain receiver",
}


def _same(old: Any, new: Any) -> bool:
    if isinstance(old, tuple) and all(isinstance(item, Block) for item in old):
        return repr([(block, block._given) for block in old]) == repr([(block, block._given) for block in new])
    if hasattr(old, "source"):
        return np.array_equal(recorded_values(old), recorded_values(new))
    return old is new or np.array_equal(
        getattr(old, "points", old), getattr(new, "points", new), equal_nan=isinstance(old, np.ndarray)
    )


def run_whole(
    block: Block,
    signal: Any,
    flush: Callable[[], np.ndarray],
    length: Callable[[int], int] | None = None,
    in_words: bool = False,
) -> np.ndarray:
    """The output for all of `signal`, without the delay. The other arguments are a role's answers."""
    if len(block.outputs) + len(block.inputs) > 2:
        raise LinksimError(
            f"run needs a block with one input and one output, but {block.label} has several; call it instead"
        )
    signal = as_signal(signal, block.takes, f"the input of {block.label}", True)
    if "frame_length" in block.ports and "frame_length" not in block._given:  # The signal is the frame.
        attach(block, block._wire.but(frame_length=signal.shape[-1] or None))
    output = block(signal)
    start = max(block.delay, 0)
    end = start + (length(signal.shape[-1]) if length else math.ceil(signal.shape[-1] * block.rate))
    if block.takes not in (BITS, COUNT) or (block.gives != SAMPLES and in_words):
        output = np.concatenate([output, as_called(block, flush())], axis=-1)
    # Zero bits become valid symbols, so equalizers further on see a transmission that simply goes on.
    padding = 64
    while block.takes in (BITS, COUNT) and output.shape[-1] < end and padding < 1 << 26:
        output = np.concatenate([output, block(np.zeros((*signal.shape[:-1], padding), np.uint8))], axis=-1)
        padding *= 2
    return output[..., start:end]
