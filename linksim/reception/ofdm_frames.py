"""Finding the frames of OFDM in a recording, by their training blocks."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from linksim.core.streaming import feed, keep_streams, wire_at, wire_up
from linksim.link.stage import Stage
from linksim.modem.ofdm import OFDM, training_waveform
from linksim.reception.converting import through
from linksim.synchronization.ofdm.synchronizer import OFDMSynchronizer

_PIECE = 1024  # Once it has found a frame, the synchronizer should spend little time on following it.


def training_samples(front: list[Stage]) -> int:
    """Of the training blocks, at OFDM's own rate."""
    return sum(len(training_waveform(stage.block)) for stage in front if isinstance(stage.block, OFDM))


def ofdm_positions(stages: list[Stage], chunks: Iterable[np.ndarray], spacing: int) -> Iterator[int]:
    """The samples by which the frames come late. They lie nearly `spacing` apart, or further."""
    index, listed = next((i, own.block) for i, own in enumerate(stages) if isinstance(own.block, OFDMSynchronizer))
    finder = listed.replace()
    wire_up(finder, wire_at(listed).but(delay_uncertainty=None))
    earlier = [replace(stage, block=stage.block.copy()) for stage in stages[:index]]
    held, first, origin, fed = np.zeros(0), 0, 0, 0
    memory = finder.backlog(0) + _PIECE
    for chunk in itertools.chain((wires[-1] for wires in through(earlier, chunks)), [np.zeros(memory)]):
        dropped = min(max(fed - memory - first, 0), len(held))
        held, first = np.concatenate([held[dropped:], chunk]), first + dropped
        while len(piece := held[fed - first :][:_PIECE]):
            feed(finder, piece[None] + 0j)
            fed += len(piece)
            if np.isfinite(delay := keep_streams(finder).found_delay[0]):
                yield origin + round(delay)
                origin = fed = max(origin + round(delay) + int(0.9 * spacing), first)
                finder.reset()
