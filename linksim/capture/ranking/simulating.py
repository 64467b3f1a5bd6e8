"""The winner on the estimated channel, as an experiment, and how near its BER comes to the measured one."""

from typing import Any

from linksim.capture.ranking.channel import ChannelModel
from linksim.capture.ranking.families import Entry
from linksim.capture.ranking.matrix import MatrixModel
from linksim.capture.ranking.parts import Parts
from linksim.capture.ranking.running import preamble_of
from linksim.core.chain import flatten
from linksim.core.errors import LinksimError
from linksim.experiment.rows import Row
from linksim.experiment.sweep import sweep
from linksim.link.adapter import traits_of
from linksim.link.description import describe_block
from linksim.link.link import Link

_FRAME_SYMBOLS = 4096
_STOP = {"bit_errors": 1000, "max_bits": 2_000_000}
_CHECKED_BITS = 200_000
_NEAR = 1.5  # Two error rates agree if they are within this factor, or their intervals meet.


def _frame(entry: Entry, parts: Parts) -> dict[str, int]:
    """An equalizer that adapts has as long to do so as on the capture."""
    adapts = any("training" in block.ports or traits_of(block).adaptive for block in flatten(entry.block))
    training = preamble_of(parts) if adapts else 0
    return {"bits": max(_FRAME_SYMBOLS, training) * parts.modulator.bits_per_symbol, "training": training}


def experiment_of(
    name: str, entry: Entry, parts: Parts, model: ChannelModel | MatrixModel, seed: int
) -> dict[str, Any]:
    """The contents of an experiment file, with the capture's SNR as its one point."""
    return {
        "name": f"{entry.name} on the channel of {name}",
        "seed": seed,
        "transmitter": [describe_block(block) for block in model.transmitter(parts.modulator)],
        "channel": [describe_block(block) for block in model.channel(None)],
        "receivers": {entry.name: [describe_block(block, with_defaults=False) for block in flatten(entry.block)]},
        "frame": _frame(entry, parts),
        "sweep": {"snr_db": [model.snr_db]},
        "stop": dict(_STOP),
    }


def simulate(
    entry: Entry, measured: Row, parts: Parts, model: ChannelModel | MatrixModel, seed: int
) -> tuple[float | None, str]:
    """The BER of a short run of that experiment, and a note that compares it with the `measured` one."""
    frame: dict[str, Any] = _frame(entry, parts)
    try:
        link = Link(model.transmitter(parts.modulator), model.channel(None), {entry.name: entry.block}, **frame)
        (row,) = sweep(
            link, snr_db=model.snr_db, seed=seed, stop={"max_bits": _CHECKED_BITS}, workers=1, progress=False
        ).rows
    except LinksimError as error:
        return None, f"The experiment does not run as it is: {error}."
    if row["ber"] is None:
        return None, f"In the experiment, {entry.name} diverges."
    found = f"The experiment, a linear channel with Gaussian noise, gives {entry.name} a BER of {row['ber']:.2g}"
    if measured["ber"] is None:
        return row["ber"], f"{found} in {row['bits']:,} bits. Its channel is estimated from decisions."
    found += f", against {measured['ber']:.2g} measured."
    if row["ber"] > max(_NEAR * measured["ber"], measured["ber_high"]):
        found += " It is pessimistic: it counts nonlinear distortion as noise, which no equalizer can take out."
    elif measured["ber"] > _NEAR * row["ber"] and measured["ber_low"] > row["ber"]:
        found += " It is optimistic: it lacks what comes in bursts, drifts, or depends on the level."
    return row["ber"], found
