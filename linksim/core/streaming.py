"""Driving a block: attaching it to a wire, starting its streams, and feeding it arrays that are already checked.

These work alike on every block, so they are functions, and take no names from a block's parameters.
"""

import copy
import secrets
from fractions import Fraction
from functools import cached_property, partial
from typing import Any, TypeVar, cast

import numpy as np

from linksim.core.antennas import (
    each_output,
    note_antennas,
    on_each_antenna,
    unfolded,
    with_antenna_axis,
    without_single_antenna,
)
from linksim.core.errors import LinksimError, brief, match_name
from linksim.core.moving_taps import TapArray
from linksim.core.parameters import file_name, per_class
from linksim.core.random import AntennaStreams, RandomStreams, derive_seed
from linksim.core.signals import ANY, BITS, COUNT, LLRS, SAMPLES, as_signal
from linksim.core.traits import EQUALIZED
from linksim.core.variances import Carried, VarianceReader, checked_variances, publish
from linksim.core.wire import Wire, is_apart, is_mixed

_Kind = TypeVar("_Kind")
_ORDER_REMEDIES = {
    (SAMPLES, BITS): "it belongs after the modulator (psk, qam, pam) and before the demapper",
    (SAMPLES, LLRS): "it belongs before the demapper",
    (BITS, SAMPLES): "it belongs before the modulator, and a chain has only one modulator",
    (LLRS, SAMPLES): 'put a demapper with method "maxlog" or "exact" before it',
    (LLRS, BITS): 'put a demapper with method "maxlog" or "exact" before it',
    (COUNT, BITS): "a source must come first",
    (COUNT, SAMPLES): "a source must come first",
}


def attach(block: Any, wire: Wire) -> None:
    """Attach the ports to `wire`, and drop whatever was worked out from earlier side information."""
    for name in cached_attributes(type(block)):
        vars(block).pop(name, None)
    block._wire = wire


def wire_up(block: Any, wire: Wire) -> Wire:
    """Attach `block` to `wire`, check that it fits there, and return the side information of its output."""
    for kind in (block.takes, block.gives):
        match_name(f"kind of signal for {block.label}", kind, (BITS, SAMPLES, LLRS, ANY, COUNT))
    if ANY not in (block.takes, wire.kind) and block.takes != wire.kind:
        remedy = _ORDER_REMEDIES.get((block.takes, wire.kind), "change the order of the blocks")
        takes = "no input" if block.takes == COUNT else block.takes
        raise LinksimError(f"{block.label} takes {takes}, but {wire.kind} arrive here: {remedy}")
    if block.takes == BITS and wire.bits_per_sample is None:
        wire = wire.but(bits_per_sample=Fraction(1))
    attach(block, wire)
    if max(wire.antennas, wire.transmit_antennas) > 1 and not block._mixes:
        _check_single_antenna_block(block, wire)
    output = block.describe(wire)
    return output.but(variances=_variances_after(block, wire, output)) if wire.response.variances else output


def _check_single_antenna_block(block: Any, wire: Wire) -> None:
    """Refuse a block whose side information has no one value for all antennas."""
    traits, asked = getattr(block, "traits", None), set(block.ports) - block._given.keys()
    equalizes = EQUALIZED in getattr(traits, "completes", ())
    if "training" in asked and wire.framing.antenna_training is not None and (equalizes or is_apart(wire)):
        raise LinksimError(
            f"{block.label} learns from one training sequence, but {wire.transmit_antennas} antennas send their own. "
            "List mimo_detector and spatial_demultiplexing before it, or ask for the port antenna_training"
        )
    if is_mixed(wire) and {"taps", "moving_taps"} & asked and not {"taps", "moving_taps"} & block._given.keys():
        raise LinksimError(
            f"{block.label} needs the taps of one channel, but there is one for each pair of {wire.transmit_antennas} "
            f"transmit and {wire.antennas} receive antenna(s). List a combiner such as mrc or mimo_detector before it, "
            "or use an equalizer that takes several antennas, such as mmse"
        )


def _variances_after(block: Any, before: Wire, after: Wire) -> tuple[Any, ...]:
    """Each symbol's error variance goes on with the signal, unless `block` knows better."""
    old, new, traits = before.response.variances, after.response.variances, getattr(block, "traits", None)
    # An equalizer that works from the wire's taps takes all symbols to be equally good, so it knows less.
    if new and new is not old and not (new[0] is block and "taps" in block.ports):
        return new
    if getattr(traits, "rearranges", False):
        return (*old, block)
    delay = after.signal_delay - before.signal_delay
    if after.kind != SAMPLES or block.rate != 1 or delay < 0 or getattr(traits, "adaptive", False):
        return ()
    if after.antennas != before.antennas:
        return ()
    scale = after.noise_variance / before.noise_variance if after.noise_variance and before.noise_variance else 1.0
    return (*old, Carried(delay, scale))


def variance_reader(block: Any) -> VarianceReader | None:
    """Gives the error variances of the input of `block`, if its wire has any. Make it in `start`."""
    chain = block._wire.response.variances
    return VarianceReader(chain, feed) if chain and "noise_variance" not in block._given else None


def wire_at(block: Any) -> Wire:
    """All side information of the input, as `describe` gets them."""
    return block._wire


def given_facts(block: Any) -> dict[str, Any]:
    """The side information that a user gave `block` with `tell`."""
    return getattr(block, "_given", {})


def retimed_by(block: Any, wire: Wire) -> Wire:
    """`wire` after the rate, delay and kind that `block` declares."""
    output = wire.retimed(Fraction(block.rate).limit_denominator(), block.delay)
    return output if block.gives == ANY else output.but(kind=block.gives)


def sender_of(block: Any, kind: type[_Kind]) -> _Kind:
    """The transmitter's block of this `kind`."""
    for sender in block.told.transmitter:
        if isinstance(sender, kind):
            return sender
    raise LinksimError(
        f"{block.label} needs {file_name(cast(Any, kind))} in the transmitter; "
        f"on its own, call it with transmitter=ls.{kind.__name__}(...)"
    )


def seed_of(block: Any) -> tuple[int, int]:
    """The seed of its random numbers, and the number of its first stream."""
    own_seed = getattr(block, "seed", None)
    if block._seed is None and own_seed is None:
        block._seed = secrets.randbits(64)
    return derive_seed(block._seed, own_seed), block._first_stream * _folded_antennas(block)


def _folded_antennas(block: Any) -> int:
    return 1 if block._antennas_fed == 1 or block._mixes else block._antennas_fed


def fresh_random(block: Any, streams: int) -> RandomStreams:
    """Its random numbers from their start."""
    seed, first_stream = seed_of(block)
    if (antennas := _folded_antennas(block)) == 1:
        return RandomStreams(seed, streams, first_stream)
    seeds = [seed, *(derive_seed(seed, "antenna", antenna) for antenna in range(1, antennas))]
    return AntennaStreams(seeds, streams // antennas, block._first_stream)


def start_streams(block: Any, streams: int, dtype: np.dtype) -> None:
    if not streams:
        raise LinksimError(f"the input of {block.label} has no streams; give at least one")
    block._streams, block._dtype = streams, dtype
    try:
        block.start(streams, dtype)
    except BaseException:
        block.reset()
        raise


def stream_count(block: Any) -> int:
    """0 until it has started."""
    return block._streams


def sample_type(block: Any) -> np.dtype:
    return block._dtype


def feed(block: Any, *arrays: np.ndarray) -> Any:
    """Process arrays (streams, time), or (streams, antennas, time) where there are several antennas."""
    if block._mixes:
        arrays = tuple(map(with_antenna_axis, arrays))
        note_antennas(block, arrays[0])
        return each_output(_process(block, *arrays), without_single_antenna)
    return (
        _process(block, *arrays) if arrays[0].ndim == 2 else on_each_antenna(block, partial(_process, block), *arrays)
    )


def _process(block: Any, *arrays: np.ndarray) -> Any:
    first = arrays[0]
    if first.dtype.kind in "biu" and block.takes in (SAMPLES, LLRS):
        arrays = tuple(array.astype(float) for array in arrays)
    if not block._streams:
        start_streams(block, len(first), np.result_type(*arrays))
    elif len(first) != block._streams:
        raise LinksimError(f"{block.label} holds {block._streams} stream(s), but got {len(first)}; call reset() first")
    elif first.dtype.kind == "c" and block._dtype.kind != "c":
        raise LinksimError(f"{block.label} started on real samples, but got complex ones; call reset() first")
    facts = {port: fact_for(block, port, optional, first.shape[-1]) for port, optional in block._process_ports.items()}
    if block._built_in:
        return block.process(*[np.ascontiguousarray(array, block._dtype) for array in arrays], **facts)
    # Other receivers share these arrays, and a user's block may write to its input after all.
    facts = {port: private(fact) for port, fact in facts.items()}
    return checked_output(block, block.process(*[array.copy() for array in arrays], **facts))


def private(fact: Any) -> Any:
    """A copy of an array or a constellation, which a user's code may change without harm to other blocks."""
    if type(fact) is np.ndarray and fact.flags.writeable:
        return fact.copy()
    if hasattr(fact, "points"):
        fact = copy.copy(fact)
        vars(fact).update({name: item.copy() for name, item in vars(fact).items() if isinstance(item, np.ndarray)})
    return fact


def feed_silence(block: Any, count: int) -> np.ndarray:
    """The output for `count` zeros."""
    antennas = (block._antennas_fed,) if block._mixes else ()
    return feed(block, np.zeros((block._streams, *antennas, count), block._dtype))


def pushed_out(block: Any, backlog: int = 0) -> np.ndarray:
    """What enough zeros push out, after its delay and so many more samples."""
    return feed_silence(block, int(-(-max(block.delay, 0) // block.rate) + backlog))


def fact_for(block: Any, port: str, is_optional: bool, length: int) -> Any:
    """The argument `port` of `process`, for a chunk of `length` samples."""
    if port == "matrix_taps":
        return _matrix_taps_for(block, is_optional, length)
    if port != "moving_taps":
        return getattr(block.told, port) if is_optional else block.require(port)
    if block.told.moving_taps is None and block._wire.taps is not None and not is_optional:
        return np.broadcast_to(block._wire.taps[:, None], (block._streams, len(block._wire.taps), length))
    if (moving := block.told.moving_taps if is_optional else block.require(port)) is None:
        return None
    if vars(block).get("_tap_reader", (None,))[0] is not moving:
        block._tap_reader = moving, moving.open(block._streams, block._dtype)
    return TapArray.of(block._tap_reader[1](length), moving)


def _matrix_taps_for(block: Any, is_optional: bool, length: int) -> np.ndarray | None:
    if (matrix := block.told.matrix_taps if is_optional else block.require("matrix_taps")) is None:
        return None
    if block._mixes and matrix.antennas[0] != block._antennas_fed:
        raise LinksimError(
            f"{block.label} got {block._antennas_fed} antenna(s), but matrix_taps has {matrix.antennas[0]} receive "
            "antenna(s); give the signal as (antennas, time) or (streams, antennas, time)"
        )
    if vars(block).get("_matrix_reader", (None,))[0] is not block.told:
        block._matrix_reader = block.told, matrix.open(block._streams // _folded_antennas(block), block._dtype)
    return block._matrix_reader[1].matrices(length)


def checked_output(block: Any, output: Any) -> Any:
    """The output of code that linksim did not write. It may give each sample's error variance beside it."""
    several, axes = len(block.outputs) > 1, (2, 3) if block._mixes else (2,)
    if several and not (isinstance(output, tuple) and len(output) == len(block.outputs)):
        raise LinksimError(f"{block.label} must return a tuple of {len(block.outputs)} arrays, not {brief(output)}")
    if not several and isinstance(output, tuple) and len(output) == 2 and np.ndim(output[0]) in axes:
        estimates = checked_output(block, output[0])
        publish(block, checked_variances(output[1], estimates.shape, block.label), estimates.shape)
        return estimates
    kind = block.takes if block.gives == ANY and block.takes != COUNT else block.gives
    arrays = [
        as_signal(item, kind, f"the output of {block.label}", block._mixes)
        for item in (output if several else [output])
    ]
    for array in arrays:
        if array.ndim not in axes or len(array) != block._streams:
            raise LinksimError(
                f"{block.label} got {block._streams} stream(s), but returned shape {array.shape}; "
                f"process takes and returns arrays of shape (streams, {'antennas, ' * block._mixes}time)"
            )
    return tuple(arrays) if several else arrays[0]


def flushed(role: Any) -> np.ndarray:
    """What a block's role still holds back, with its antenna axis if it has several."""
    return unfolded(role.flush(), _folded_antennas(role))


def as_called(block: Any, output: Any) -> Any:
    """`output` without its axis of streams, if `block` was last called with a single stream."""
    if (antennas := _folded_antennas(block)) > 1:  # What `flush` gives is still folded.
        output = each_output(output, partial(unfolded, antennas=antennas))
    if not block._single:
        return output
    return tuple(array[0] for array in output) if isinstance(output, tuple) else output[0]


def keep_streams(block: Any, is_kept: bool = True) -> Any:
    """Let `block`, which was fed and not called, show its results with an axis of streams."""
    block._single = not is_kept
    return block


@per_class
def cached_attributes(block: type) -> frozenset[str]:
    return frozenset(
        name for base in block.__mro__ for name, item in vars(base).items() if isinstance(item, cached_property)
    )


def adopt_state(block: Any, twin: Any) -> None:
    """Take over what `twin` found, but not its side information, and stay ready for a fresh start."""
    found = vars(twin).keys() - vars(twin)["_lasting"] - cached_attributes(type(twin)) - {"_wire", "_given", "_streams"}
    vars(block).update({name: vars(twin)[name] for name in found})
