"""The block: arrays in, arrays out, state kept between calls."""

import copy
import inspect
import math
import secrets
import warnings
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import numpy as np

from linksim.core import namespace
from linksim.core.errors import LinksimError, brief, match_name
from linksim.core.parameters import Declared, declared_parameters, per_class
from linksim.core.ports import PORTS, check_fact
from linksim.core.random import RandomStreams, derive_seed
from linksim.core.signals import ANY, BITS, COUNT, LLRS, SAMPLES, as_signal
from linksim.core.steps import Step
from linksim.core.wire import Wire

if TYPE_CHECKING:
    from linksim.core.chain import Chain

BUILT_IN: dict[str, type["Block"]] = {}
_Kind = TypeVar("_Kind", bound="Block")
_SETTINGS = ("_wire", "_given", "_seed", "_first_stream")
_MAY_BE_PARAMETERS = ("rate", "delay", "takes", "gives")


class Block(Declared):
    """Base of every block. Annotated attributes are its parameters, and `process` does the work.

    Call a block with an array of shape (time,) or (streams, time). It keeps its state between calls, so any
    chunking gives the same output. In `process`, arrays always have shape (streams, time); its positional arguments
    are the input ports, and its keyword-only arguments are ports on which it is told facts about the link.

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

    _sends_symbols: ClassVar[bool] = False
    _ends_frames = False  # A flush completes its last word, so `run` need not send further bits.
    _models_channel: ClassVar[bool] = False  # It takes the noise to be white.
    _rearranges: ClassVar[bool] = False  # It only drops or shifts samples.
    _takes_training: ClassVar[bool] = True
    _needs: ClassVar[Step] = Step.RECEIVED
    _completes: ClassVar[Step | None] = None
    _synchronizes: ClassVar[bool] = False  # It works on a signal whose delay and phase are still open.
    _ports: ClassVar[tuple[str, ...]] = ()
    _process_ports: ClassVar[dict[str, bool]] = {}  # Port: whether `process` can do without it.
    _inputs: ClassVar[tuple[str, ...]] = ("signal",)

    _wire = Wire()
    _given = {}  # type: dict[str, Any]  # noqa: RUF012  # Replaced, never changed in place.
    _seed = None  # type: int | None
    _first_stream = 0
    _streams = 0  # None have started.
    _dtype = np.dtype(float)  # type: np.dtype
    _single = True

    def __init_subclass__(cls, name: str = "") -> None:
        super().__init_subclass__(name)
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
        """The ports on which it is told facts about the link."""
        return (*self._ports, *self._process_ports)

    def start(self, streams: int, dtype: np.dtype) -> None:
        """Create the state for `streams` streams whose samples have type `dtype`. Runs before the first chunk."""

    def process(self, *signals: Any, **facts: Any) -> Any:
        """Turn one chunk of shape (streams, time) into output. Never change the input in place."""
        raise LinksimError(f"{self.label} has no process method; define process(self, signal)")

    def describe(self, wire: Wire) -> Wire:
        """The facts of the output, given those of the input. By default a link measures power and taps instead."""
        return self._retime(wire).but(taps=None, _assumed=True, textbook=False)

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
        arrays = [as_signal(self._from_user(signal), self.takes, f"the input of {self.label}") for signal in signals]
        if len({array.shape for array in arrays}) > 1:
            shapes = " and ".join(str(array.shape) for array in arrays)
            raise LinksimError(f"the inputs of {self.label} have shapes {shapes}; give them one shape")
        self._single = arrays[0].ndim == 1
        if not self._streams and not self._single and len(arrays[0]) > arrays[0].shape[1] == 1:
            warnings.warn(
                f"{self.label} takes a column as {len(arrays[0])} streams of one sample; ravel() makes it one stream",
                stacklevel=2,
            )
        return self._shaped(self._step(*map(np.atleast_2d, arrays)))

    def run(self, signal: Any, **facts: Any) -> np.ndarray:
        """Process a whole signal from a fresh start, and return the output with the block's own delay taken out."""
        self.reset().tell(**facts)
        if len(self.outputs) + len(self.inputs) > 2:
            raise LinksimError(
                f"run needs a block with one input and one output, but {self.label} has several; call it instead"
            )
        signal = as_signal(self._from_user(signal), self.takes, f"the input of {self.label}")
        if "frame_length" in self.ports and "frame_length" not in self._given:  # The signal is the frame.
            self._connect(self._wire.but(frame_length=signal.shape[-1] or None))
        output = self(signal)
        start = max(self.delay, 0)
        end = start + self._output_length(signal.shape[-1])
        if self.takes not in (BITS, COUNT) or (self.gives != SAMPLES and self._ends_frames):
            output = np.concatenate([output, self._shaped(self._flush())], axis=-1)
        # Zero bits become valid symbols, so equalizers further on see a transmission that simply goes on.
        padding = 64
        while self.takes in (BITS, COUNT) and output.shape[-1] < end and padding < 1 << 26:
            output = np.concatenate([output, self(np.zeros((*signal.shape[:-1], padding), np.uint8))], axis=-1)
            padding *= 2
        return output[..., start:end]

    def tell(self, **facts: Any) -> Self:
        """Give facts on named ports, such as `training=symbols`. They hold until told again, across `reset`."""
        for port, value in facts.items():
            port = match_name(f"port of {self.label}", port, dict.fromkeys([*self.ports, *self._extra_ports()]))
            value = check_fact(port, value)
            if port in self._given and _same(self._given[port], value):
                continue
            if self._streams and not self._follows(port):
                raise LinksimError(f"{self.label} was told another '{port}' in mid-stream; call reset() first")
            self._given = {**self._given, port: value}
            self._connect(self._wire)
        return self

    def reset(self, seed: int | None = None, first_stream: int | None = None) -> Self:
        """Forget all state. Random numbers start over: as before, or from `seed` and stream `first_stream`."""
        state, lasting = vars(self), _lasting_attributes(type(self))
        for name in [name for name in state if name not in lasting]:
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

    def __rshift__(self, other: Any) -> "Chain":
        return namespace.lookup("Chain")(self, other)

    def __rrshift__(self, other: Any) -> "Chain":
        return namespace.lookup("Chain")(other, self)

    # What a block's own methods use.

    @cached_property
    def told(self) -> Wire:
        """The facts that arrived on its ports. All others keep their defaults."""
        return Wire(**{port: getattr(self._wire, port) for port in self.ports})._overridden(self._given)

    @property
    def random(self) -> RandomStreams:
        """Its own random numbers. In a sweep they depend on seed, point, frame and block alone."""
        if "_random" not in vars(self):
            self._random = self._fresh_random(self._streams)
        return self._random

    def require(self, port: str) -> Any:
        """The fact on `port`, or an error that says how to supply it."""
        value = getattr(self.told, port)
        if value is None:
            remedy = _REMEDIES.get(port, "Chain it after the blocks that know this")
            raise LinksimError(
                f"{self.label} must be told '{port}': {PORTS[port]}. {remedy}; on its own, call it with {port}=..."
            )
        return value

    # What graphs and links use.

    def _fresh_random(self, streams: int) -> RandomStreams:
        own_seed = getattr(self, "seed", None)
        if self._seed is None and own_seed is None:
            self._seed = secrets.randbits(64)
        return RandomStreams(derive_seed(self._seed, own_seed), streams, self._first_stream)

    def _sender(self, kind: type[_Kind]) -> _Kind:
        """The transmitter's block of this `kind`."""
        for block in self.told.transmitter:
            if isinstance(block, kind):
                return block
        raise LinksimError(
            f"{self.label} needs {kind._declared_name} in the transmitter; "
            f"on its own, call it with transmitter=ls.{kind.__name__}(...)"
        )

    def _nanoseconds(self) -> float:
        """Roughly what one input sample takes, if that is long. A sweep keeps its batches short by it."""
        return 0

    def _backlog(self, length: int) -> int:
        """Of `length` input samples, how many may still be missing from the output, besides those of its delay."""
        return 0

    @property
    def _overhead(self) -> Fraction | int:
        """By what factor its prefixes and pilots raise the energy that is sent."""
        return 1

    def _output_length(self, length: int) -> int:
        """The output samples that `length` input samples become."""
        return math.ceil(length * self.rate)

    def _whole_frames(self, *arrays: np.ndarray) -> Any:
        """`_step` for a sweep, where no more input follows."""
        return self._step(*arrays)

    def _advice(self, wire: Wire) -> str:
        """A warning for the results, if it does not suit the signal on `wire`."""
        return ""

    def _extra_ports(self) -> tuple[str, ...]:
        return ()

    def _follows(self, port: str) -> bool:
        """Whether a new fact on `port` takes effect in mid-stream."""
        return port in self._process_ports

    def _retime(self, wire: Wire) -> Wire:
        retimed = wire.retimed(Fraction(self.rate).limit_denominator(), self.delay)
        return retimed if self.gives == ANY else retimed.but(kind=self.gives)

    def _connect(self, wire: Wire) -> None:
        """Attach the ports to `wire`, and drop whatever was worked out from earlier facts."""
        for name in _cached_attributes(type(self)):
            vars(self).pop(name, None)
        self._wire = wire

    def _wire_up(self, wire: Wire) -> Wire:
        """Attach the block to `wire`, check that it fits there, and return the facts of its output."""
        for kind in (self.takes, self.gives):
            match_name(f"kind of signal for {self.label}", kind, (BITS, SAMPLES, LLRS, ANY, COUNT))
        if ANY not in (self.takes, wire.kind) and self.takes != wire.kind:
            remedy = _ORDER_REMEDIES.get((self.takes, wire.kind), "change the order of the blocks")
            takes = "no input" if self.takes == COUNT else self.takes
            raise LinksimError(f"{self.label} takes {takes}, but {wire.kind} arrive here: {remedy}")
        if self.takes == BITS and wire.bits_per_sample is None:
            wire = wire.but(bits_per_sample=Fraction(1))
        self._connect(wire)
        output = self.describe(wire)
        if output._variances and output._variances[0] is not self:
            return output.but(_variances=(*wire._variances, self) if self._rearranges else ())
        return output

    def _step(self, *arrays: np.ndarray) -> Any:
        """Process arrays (streams, time) that are already checked."""
        first = arrays[0]
        if first.dtype.kind in "biu" and self.takes in (SAMPLES, LLRS):
            return self._step(*(array.astype(self._wire.precision) for array in arrays))
        if not self._streams:
            self._begin(len(first), np.result_type(*arrays))
        elif len(first) != self._streams:
            raise LinksimError(
                f"{self.label} holds {self._streams} stream(s), but got {len(first)}; call reset() first"
            )
        elif first.dtype.kind == "c" and self._dtype.kind != "c":
            raise LinksimError(f"{self.label} started on real samples, but got complex ones; call reset() first")
        facts = {port: self._fact(port, optional) for port, optional in self._process_ports.items()}
        if self._built_in:
            return self.process(*[np.ascontiguousarray(array, self._dtype) for array in arrays], **facts)
        # Other receivers share these arrays, and a user's block may write to its input after all.
        return self._checked(self.process(*[array.copy() for array in arrays], **facts))

    def _from_user(self, signal: Any) -> Any:
        """A user's input, before its type is changed. A block may give some type a scale of its own."""
        return signal

    def _begin(self, streams: int, dtype: np.dtype) -> None:
        if not streams:
            raise LinksimError(f"the input of {self.label} has no streams; give at least one")
        self._streams, self._dtype = streams, dtype
        try:
            self.start(streams, dtype)
        except BaseException:
            self.reset()
            raise

    def _flush(self) -> np.ndarray:
        """The output still held back when the input ends: by default, what enough zeros push out."""
        count = -(-max(self.delay, 0) // self.rate) + self._backlog(0)
        return self._step(np.zeros((self._streams, int(count)), self._dtype))

    def _fact(self, port: str, optional: bool) -> Any:
        return getattr(self.told, port) if optional else self.require(port)

    def _checked(self, output: Any) -> Any:
        """The output of code that linksim did not write."""
        several = len(self.outputs) > 1
        if several and not (isinstance(output, tuple) and len(output) == len(self.outputs)):
            raise LinksimError(f"{self.label} must return a tuple of {len(self.outputs)} arrays, not {brief(output)}")
        kind = self.takes if self.gives == ANY and self.takes != COUNT else self.gives
        arrays = [as_signal(item, kind, f"the output of {self.label}") for item in (output if several else [output])]
        for array in arrays:
            if array.ndim != 2 or len(array) != self._streams:
                raise LinksimError(
                    f"{self.label} got {self._streams} stream(s), but returned shape {array.shape}; "
                    "process takes and returns arrays of shape (streams, time)"
                )
        return tuple(arrays) if several else arrays[0]

    def _shaped(self, output: Any) -> Any:
        if not self._single:
            return output
        return tuple(array[0] for array in output) if isinstance(output, tuple) else output[0]


_REMEDIES = {
    "training": "Set training (in an experiment file, under [frame]) to a few hundred symbols",
    "taps": "They are unknown in a recording, and after a block of your own with no describe method; "
    'use channel = "estimated"',
    "code": "Put the encoder in the transmitter",
    "pulse": "Put a pulse block in the transmitter",
    "constellation": "It works on the symbols of psk, qam and the like. For fsk or ofdm, use the plain receiver",
}
_ORDER_REMEDIES = {
    (SAMPLES, BITS): "it belongs after the modulator (psk, qam, pam) and before the demapper",
    (SAMPLES, LLRS): "it belongs before the demapper",
    (BITS, SAMPLES): "it belongs before the modulator, and a chain has only one modulator",
    (LLRS, SAMPLES): 'put a demapper with method "maxlog" or "exact" before it',
    (LLRS, BITS): 'put a demapper with method "maxlog" or "exact" before it',
    (COUNT, BITS): "a source must come first",
    (COUNT, SAMPLES): "a source must come first",
}


def _same(old: Any, new: Any) -> bool:
    if isinstance(old, tuple) and all(isinstance(item, Block) for item in old):
        return repr([(block, block._given) for block in old]) == repr([(block, block._given) for block in new])
    if hasattr(old, "source"):
        return np.array_equal(getattr(old.source, "taps", old), getattr(new.source, "taps", new))
    return old is new or np.array_equal(getattr(old, "points", old), getattr(new, "points", new))


@per_class
def _cached_attributes(block: type) -> tuple[str, ...]:
    return tuple(
        name for base in block.__mro__ for name, item in vars(base).items() if isinstance(item, cached_property)
    )


@per_class
def _lasting_attributes(block: type) -> frozenset[str]:
    """What `reset` keeps. Anything else on the instance is state, so no block can forget to clear it."""
    structure = getattr(block, "_structure", ())
    return frozenset((*declared_parameters(block), *_cached_attributes(block), *_SETTINGS, *structure))
