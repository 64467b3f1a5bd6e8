"""The power gains of a channel's eigenmodes, for each realisation and frequency."""

import math
from typing import Any

import numpy as np

from channels.matrix_axes import parse_matrix
from linksim.core.block import Block
from linksim.core.chain import flatten
from linksim.core.errors import LinksimError, brief, located
from linksim.core.moving_taps import MovingTaps
from linksim.core.random import derive_seed
from linksim.core.signals import ANY, SAMPLES
from linksim.core.streaming import wire_up
from linksim.core.wire import Wire, begun
from linksim.link.adapter import parts_of_row, traits_of
from linksim.link.link import Link, layout_of

_MOST_VALUES = 1 << 26
_USUAL_VALUES = 1 << 22
_BATCH_VALUES = 1 << 19


def eigenmodes(channel: Any, frames: int | None, seed: int) -> tuple[np.ndarray, int]:
    """The eigenvalues of H H^H as (realisations, frequencies, modes), and the number of transmit antennas."""
    is_blocks = isinstance(channel, list | tuple) and any(isinstance(item, Block) for item in channel)
    if isinstance(channel, Link):
        layout = layout_of(channel)
        return _of_blocks(layout.channel, _sent_by(layout.transmitter), frames, seed)
    if is_blocks or isinstance(channel, Block):
        blocks = flatten(channel)
        return _of_blocks(blocks, Wire(antennas=_transmit_antennas(blocks)), frames, seed)
    with located("channel"):
        matrices = parse_matrix(channel)
    if isinstance(matrices, str) or matrices.ndim < 2:
        raise LinksimError(
            f"give a link, a channel block or an array (..., receive, transmit), not {brief(channel)}. "
            "ls.MatrixChannel reads a file"
        )
    return _squared_singular_values(matrices.reshape(-1, 1, *matrices.shape[-2:])), matrices.shape[-1]


def _transmit_antennas(blocks: list[Block]) -> int:
    """As many as the first matrix channel has."""
    matrices = (getattr(block, "moving_taps", None) for block in blocks if traits_of(block).mixes_antennas)
    return next((matrix.antennas[1] for matrix in matrices if matrix), 1)


def _sent_by(transmitter: list[Block]) -> Wire:
    wire = Wire(kind=ANY)
    for block in (part for listed in transmitter for part in parts_of_row(listed.copy())):
        wire = wire_up(block, wire)
    return wire


def _of_blocks(listed: list[Block], sent: Wire, frames: int | None, seed: int) -> tuple[np.ndarray, int]:
    blocks, wire = _wired(listed, sent)
    moving, transmit = wire.matrix_taps, sent.antennas
    assert moving is not None
    spectra = _spectra(moving, wire)
    size = math.prod(moving.antennas) * max(spectra.shape)
    frames = frames or min(max(_USUAL_VALUES // size, 100), 10_000)
    frames = frames if any(hasattr(block, "seed") for block in blocks) else 1
    if frames * size > _MOST_VALUES:
        raise LinksimError(f"this channel allows {max(_MOST_VALUES // size, 1)} realisations; lower frames")
    # As in a link, each receive antenna gets unit mean power from all transmit antennas together.
    spectra *= np.sqrt(transmit / (moving.powers @ np.mean(np.abs(spectra) ** 2, axis=1)))
    parts, batch = [], max(min(_BATCH_VALUES // size, 256), 1)
    for first in range(0, frames, batch):
        for position, block in enumerate(blocks):
            block.reset(derive_seed(seed, "capacity", position), first)
        streams = min(batch, frames - first)
        gains = moving.open(streams, np.dtype(complex)).gains(1).reshape(streams, *moving.antennas, -1)
        parts.append(_squared_singular_values(np.moveaxis(gains @ spectra, -1, 1)))
    return np.concatenate(parts), transmit


def _wired(listed: list[Block], sent: Wire) -> tuple[list[Block], Wire]:
    """Copies of the blocks before the noise, and the wire after them, whose response is theirs alone."""
    # Frames of one sample make a replay begin anywhere in its recording.
    wire = begun(Wire(format=sent.format._replace(kind=SAMPLES, pulse=None), frame_length=1))
    wire, blocks = wire.but(transmit_antennas=sent.antennas), []
    for block in (part for own in listed for part in parts_of_row(own.copy())):
        if traits_of(block).adds_noise:
            break
        before, wire = wire, wire_up(block, wire)
        blocks.append(block)
        is_linear = not (wire.response.assumed or wire.synchronization.impairments or wire.noise_variance)
        if not is_linear or wire.matrix_taps is None or wire.samples_per_symbol != before.samples_per_symbol:
            raise LinksimError(
                f"capacity needs a linear channel with known taps, then white noise; remove {block.label}"
            )
    if wire.carrier:
        raise LinksimError("capacity needs the channel at baseband; remove the carrier")
    return blocks, wire


def _spectra(moving: MovingTaps, wire: Wire) -> np.ndarray:
    """Each path's response (paths, frequencies), over a band as wide as the symbol rate."""
    used = np.flatnonzero(moving.shapes.any(axis=0))
    band = min(wire.occupancy / float(wire.samples_per_symbol), 1.0)
    # Many realisations average over frequency by themselves, but a fixed channel may have sharp nulls.
    count = 1 if len(used) == 1 else max(math.ceil(4 * (used[-1] - used[0]) * band), 32 if wire.taps is None else 1024)
    frequencies = band * ((np.arange(count) + 0.5) / count - 0.5)
    return np.array([np.polyval(shape[::-1], np.exp(-2j * np.pi * frequencies)) for shape in moving.shapes])


def _squared_singular_values(matrices: np.ndarray) -> np.ndarray:
    if min(matrices.shape[-2:]) == 1:
        return np.sum(np.abs(matrices) ** 2, axis=(-2, -1))[..., None]
    return np.linalg.svd(matrices, compute_uv=False) ** 2
