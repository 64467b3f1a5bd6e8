"""A block in its place in a link, and running frames through a row of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from linksim.core.antennas import antennas_of, in_turn, padded
from linksim.core.block import Block
from linksim.core.errors import LinksimError, blaming_user_code, located
from linksim.core.role import run_frames
from linksim.core.signals import BITS, COUNT, SAMPLES
from linksim.core.streaming import feed, wire_at
from linksim.core.traits import EQUALIZED, Traits
from linksim.core.wire import Wire
from linksim.link.adapter import holds_user_code
from linksim.link.layout import Address


@dataclass
class Stage:
    """A block in its place."""

    block: Block
    section: str
    address: Address | None  # None if the link added the block.
    wire: Wire  # The side information of its output.
    traits: Traits
    rule: str = ""  # If the link added the block: by which rule,
    reason: str = ""  # and why.
    measured: tuple[str, ...] = ()  # What the link found out about a user's block, and acts on.
    is_undeclared: bool = False  # It is a user's block that does not describe its output.
    lookahead: int = 0  # Input samples past the payload's end that it may use.
    is_aligned: bool = False  # Its input begins with the payload.
    name: str = ""
    seed: int = 0
    input_length: int | None = None  # If set, its input is cut or padded with zeros to this.

    @property
    def place(self) -> str:
        return place_of(self.section, self.address, self.block)

    def step(self, first_frame: int, signal: np.ndarray, sent: np.ndarray | None) -> np.ndarray:
        """Run whole frames, from a fresh start. `sent` holds the symbols that were sent."""
        block = self.block.reset(self.seed, first_frame)
        if self.input_length is not None:
            signal = _fitted(signal, self.input_length)
        try:
            if sent is not None and len(block.inputs) > 1:
                return feed(block, signal, _fitted(sent_on(wire_at(block), sent), signal.shape[-1]))
            return run_frames(block, signal)
        except Exception:
            with located(self.place):
                if not holds_user_code(block):
                    raise
                with blaming_user_code(block.label):
                    raise

    def check_declaration(self, length: int, output: np.ndarray) -> None:
        """A wrong rate or kind would give a wrong curve without any error, so compare them with what the block did."""
        block, length = self.block, self.input_length or length
        is_function = hasattr(block, "function")
        how = "ls.Function(f, {0}=...), or {0} = ... in its entry" if is_function else "{0} = ... in the class"
        if antennas_of(output) != self.wire.antennas:
            raise LinksimError(
                f"{self.place}: it gives {antennas_of(output)} signal(s), but describes {self.wire.antennas}; "
                f"let describe return wire.but(antennas={antennas_of(output)})"
            )
        if self.wire.kind != BITS and output.dtype.kind in "biu" and np.isin(output, (0, 1)).all():
            raise LinksimError(
                f'{self.place}: it returns bits; declare that they are "bits" with {how.format("gives")}'
            )
        if self.wire.kind == BITS and not np.isin(output, (0, 1)).all():
            raise LinksimError(f'{self.place}: it returns more than bits; declare "samples" with {how.format("gives")}')
        expected = length * block.rate
        if (
            block.takes != COUNT
            and not self.traits.in_words
            and abs(output.shape[-1] - expected) > abs(block.delay) + max(0.1 * expected, 8)
        ):
            remedy = f"declare the outputs per input with {how.format('rate')}"
            if EQUALIZED in self.traits.completes and self.wire.kind != SAMPLES and not is_function:
                remedy = "return log2(M) values for each symbol, one for each of its bits"
            raise LinksimError(
                f"{self.place}: it turned {length} samples into {output.shape[-1]}, but its rate is "
                f"{float(block.rate):g}; {remedy}"
            )


def place_of(section: str, address: Address | None, block: Block) -> str:
    """How messages name a block."""
    return f"{section}[{address[1]}] ({block.label})" if address else section


def walk(
    stages: Sequence[Stage], first_frame: int, signal: np.ndarray, sent: np.ndarray | None = None
) -> Iterator[tuple[Stage, np.ndarray, np.ndarray | None]]:
    """Each stage with its output, and with the symbols that were sent."""
    for stage in stages:
        if stage.traits.sends_symbols and signal.ndim == 3 and sent is not None and sent.ndim == 2:
            # Behind a space-time code, what was sent is still one stream, with the first antenna's training in it.
            sent = stage.step(first_frame, np.repeat(sent[:, None], signal.shape[1], axis=1), None)[:, 0]
            signal = stage.step(first_frame, signal, None)
        else:
            signal = stage.step(first_frame, signal, sent)
            sent = signal if stage.traits.sends_symbols else sent
        yield stage, signal, sent


def sent_on(wire: Wire, sent: np.ndarray) -> np.ndarray:
    """The symbols that were sent, gathered into one stream if those on `wire` have been."""
    return in_turn(sent) if sent.ndim == 3 and wire.transmit_antennas == 1 else sent


def _fitted(signal: np.ndarray, length: int) -> np.ndarray:
    return signal[..., :length] if signal.shape[-1] >= length else padded(signal, 0, length - signal.shape[-1])
