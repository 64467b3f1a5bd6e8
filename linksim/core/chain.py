"""Blocks in a row."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.function import as_block
from linksim.core.graph import Graph
from linksim.core.role import role_of
from linksim.core.streaming import feed, flushed
from linksim.core.wiring import INPUT, OUTPUT

SENT = "sent"  # A second input of this name gets the symbols that were sent, training included.


class Chain(Graph):
    """Blocks in series, each feeding the next.

    `a >> b` makes a chain. Side information, such as the constellation and the channel's taps, passes from each block
    to those after it. Blocks are named by their labels ("fir", then "fir_2"), for use in `chain["fir"]` and
    `chain.probe("fir")`.

    >>> chain = ls.QAM(16) >> ls.FIR([0.9, 0.4j]) >> ls.AWGN(ebn0_db=25, seed=1) >> ls.MLSE() >> ls.Demapper()
    >>> bits = ls.RandomBits(seed=1)(400)
    >>> bool((chain.run(bits) == bits).all())
    True
    """

    def __init__(self, *blocks: Any) -> None:
        row = flatten(blocks)
        if not row:
            raise LinksimError("a chain needs at least one block")
        names = unique_names(row)
        wires, source, symbols = [], INPUT, f"{INPUT}.{SENT}"
        for name, block in zip(names, row, strict=True):
            wires.append((source, f"{name}.{block.inputs[0]}"))
            wires += [(symbols, f"{name}.{SENT}")] if len(block.inputs) > 1 else []
            source, symbols = name, name if role_of(block).traits.sends_symbols else symbols
        super().__init__(dict(zip(names, row, strict=True)), [*wires, (source, OUTPUT)])

    def __repr__(self) -> str:
        return " >> ".join(map(repr, self.blocks.values()))

    def flush(self) -> np.ndarray:
        first, *others = self.blocks.values()
        tail = flushed(role_of(first))
        for block in others:
            tail = np.concatenate([feed(block, tail), flushed(role_of(block))], axis=-1)
        return tail


def flatten(things: Any) -> list[Block]:
    """A block, a chain, a function, None or a list of them, as a flat list of blocks with one input and one output."""
    if things is None:
        return []
    if isinstance(things, list | tuple):
        return [block for thing in things for block in flatten(thing)]
    if isinstance(things, Chain) and not (things._given or things._probes):
        return list(things.blocks.values())
    block = as_block(things)
    if block.inputs[1:] not in ((), (SENT,)) or len(block.outputs) > 1:
        raise LinksimError(f"{block.label} has several ports, so it cannot stand in a row; wire it in an ls.Graph")
    return [block]


def unique_names(blocks: Iterable[Block]) -> list[str]:
    """Each block's label, numbered from its second use on."""
    names: list[str] = []
    for block in blocks:
        name = label = block.label.lower().replace(".", "_")
        number = 1
        while name in (*names, INPUT, OUTPUT):
            number += 1
            name = f"{label}_{number}"
        names.append(name)
    return names
