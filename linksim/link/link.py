"""A transmitter, a channel and the receivers to compare."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from channels.awgn import AWGN
from linksim.core.block import Block
from linksim.core.chain import flatten
from linksim.core.diagram import Diagram
from linksim.core.errors import LinksimError, brief, located
from linksim.core.parameters import Declared, about
from linksim.core.signals import BITS, COUNT
from linksim.link.adapter import traits_of
from linksim.link.bundle import pipelines_of, prepare
from linksim.link.diagram import link_diagram
from linksim.link.explanation import explanation
from linksim.link.front import codes_speech
from linksim.link.layout import Layout, point_seed, resolve_all, with_some_noise
from linksim.link.trial import Trial
from linksim.modem.framing import TRAINING, Bursts, Pilots, training_length
from linksim.roles.coder import Encoder
from linksim.speech.source import Speech

MAX_FRAME_BITS = 4_000_000
MAX_RECEIVERS = 64


class Frame(Declared, name="frame"):
    """One independent transmission: training symbols, then the payload. Every block starts each frame afresh."""

    bits: Annotated[int, about("Payload bits in one frame.", ge=1)] = 4000
    training: Annotated[Any, TRAINING, about("Known symbols before the payload.")] = 0
    charge_training: Annotated[bool, about("Count the energy of training, prefixes and pilots in Eb.")] = False
    random_training: Annotated[bool, about("Draw new training symbols for each frame. That is slower.")] = False
    bursts: Bursts = 1
    pilots: Pilots = None

    def check(self) -> None:
        if self.random_training and not (isinstance(self.training, int) and self.training):
            raise LinksimError("random_training draws the symbols; give their number as training")
        if (self.bursts > 1 or self.pilots) and not training_length(self.training):
            raise LinksimError("each burst begins with known symbols; give training too")
        if self.bits > MAX_FRAME_BITS:
            raise LinksimError(
                f"bits = {self.bits:.4g} makes a frame too large for memory; the limit is {MAX_FRAME_BITS}. "
                "To simulate more bits, raise max_bits under [stop]"
            )


class Link:
    """A transmitter, a channel, and one or more receivers to compare on the same frames.

    Give a link to `sweep` for error rates, or to `analyze` for constellations and learning curves. Each part is a
    block, a chain (`a >> b`), a list of blocks or a plain function. One frame is the training symbols followed by the
    payload, and every block starts each frame afresh.

    - `transmitter`: the blocks that turn bits into a signal, such as `ls.QAM(16) >> ls.Pulse()`. A source of random
      bits is added if there is none.
    - `channel`: the blocks that the signal passes through. The default is `ls.AWGN()`.
    - `receivers`: one receiver, or a dictionary of up to 64 by name. List only what is special to each, such as its
      equalizer. The link adds the blocks that undo the transmitter (matched filter, demapper, decoder) and removes the
      delays; `explain` prints what it added. The default is one receiver with only those blocks, named "demapper", or
      "decoder" if the transmitter has a code.
    - `transmitters`: a dictionary that gives some receivers, by name, a transmitter of their own. Use it to compare
      waveforms or codes.
    - `bits`: the payload bits in one frame. The default is 4000, or one LDPC word, or the whole of a speech source.
    - `training`: the known symbols before the payload. Give their number, the symbols themselves, a file of them, or a
      name such as "zadoff-chu-63" or "m-sequence-63".
    - `charge_training`: count the energy of training, cyclic prefixes and pilots in Eb. By default they are free.
    - `random_training`: draw new training symbols for each frame. By default every frame has the same ones.
    - `bursts`: cut the payload into this many parts, each of which begins with the training. Blocks are not reset
      between them.
    - `pilots`: begin each burst after the first with only this many of the training symbols.

    >>> link = ls.Link(ls.QAM(16), ls.FIR([0.9, 0.4j]) >> ls.AWGN(), {"mlse": ls.MLSE()}, bits=400)
    >>> wires = link.probe(ebn0_db=30)
    >>> list(wires)
    ['random_bits', 'qam', 'fir', 'awgn', 'mlse.mlse', 'mlse.deframe', 'mlse.demapper']
    >>> bool((wires["mlse.demapper"][:400] == wires["random_bits"][:400]).all())
    True
    """

    def __init__(
        self,
        transmitter: Any,
        channel: Any = None,
        receivers: Any = None,
        *,
        transmitters: Mapping[str, Any] | None = None,
        bits: int | None = None,
        training: Any = 0,
        charge_training: bool = False,
        random_training: bool = False,
        bursts: int = 1,
        pilots: int | None = None,
    ) -> None:
        if not isinstance(transmitters, Mapping | None):
            raise LinksimError(f"transmitters must map receivers' names to blocks, not {brief(transmitters)}")
        if not isinstance(receivers, Mapping):
            blocks = flatten(receivers)
            receivers = {blocks[0].label: blocks} if blocks else {}
        transmitters = transmitters or {}
        is_coded = any(isinstance(block, Encoder) and block.takes == BITS for block in flatten(transmitter))
        default = {"decoder" if is_coded else "demapper": None}
        receivers = dict(receivers or (default if flatten(transmitter) or not transmitters else {}))
        receivers |= {name: None for name in transmitters if name not in receivers}
        if len(receivers) > MAX_RECEIVERS:
            raise LinksimError(
                f"there are {len(receivers)} receivers, and the limit is {MAX_RECEIVERS}; sweep a parameter instead"
            )
        senders = {
            "transmitter": transmitter,
            **{f"transmitters.{name}": blocks for name, blocks in transmitters.items()},
        }
        shared, *own = (_with_source(_own_blocks(place, blocks)) for place, blocks in senders.items())
        with located("frame"):
            frame = Frame(
                _natural_bits([shared, *own]) if bits is None else bits,
                training,
                charge_training,
                random_training,
                bursts,
                pilots,
            )
        self._layout = Layout(
            transmitter=shared,
            channel=_own_blocks("channel", AWGN() if channel is None else channel),
            receivers={
                check_receiver_name(name): _own_blocks(f"receivers.{name}", blocks)
                for name, blocks in receivers.items()
            },
            frame=frame,
            transmitters=dict(zip(transmitters, own, strict=True)),
        )

    def probe(self, *, seed: int = 0, frame: int = 0, **settings: Any) -> dict[str, np.ndarray]:
        """Simulate one frame, and return the signal (time,) after every block.

        The keys are the blocks' names, such as "awgn", and "receiver.block" within a receiver. `settings` are the
        point's axis values, such as `ebn0_db=10`. `seed` and `frame` pick the same frame as in a sweep.

        Signals continue past the payload, as far as the slowest receiver needs. A time-varying channel also gives its
        true taps (taps, time), under a key such as "fading.taps". If a receiver has its own transmitter, all its keys
        begin with its name.
        """
        return {
            name if name.startswith(pipeline.prefix) else pipeline.prefix + name: signal
            for pipeline in pipelines_of(trial_at(self, settings, seed))
            for name, signal in pipeline.probe(frame, with_taps=True).items()
        }

    def explain(self, *, seed: int = 0, **settings: Any) -> None:
        """Print every block of the link, with the reason for each one that the link added.

        It also prints what the link measured of your own blocks, such as their delay. `settings` are a point's axis
        values, such as `ebn0_db=10`. Without a noise level, an SNR of 20 dB is assumed.

        >>> ls.Link(ls.PSK(2), ls.Delay(2) >> ls.AWGN()).explain()
        Transmitter and channel
          random_bits  added by the rule 'source': the transmitter has no source
          psk          listed
          delay        listed
          awgn         listed
        Receiver 'demapper'
          deframe      added by the rule 'deframe': demapper takes the payload alone, with no delay ...
          demapper     added by the rule 'undo': it undoes psk
        """
        layout, own_seed = _layout_at(self, settings, seed)
        print(explanation([pipeline.plan for pipeline in pipelines_of(prepare(with_some_noise(layout), own_seed))]))

    def diagram(self) -> Diagram:
        """The boxes and arrows that `draw` draws."""
        return link_diagram(pipelines_of(prepare(with_some_noise(self._layout), 0)), self._layout)

    def draw(self, path: str | Path | None = None) -> Any:
        """Draw the block diagram, save it if `path` (.svg, .png or .pdf) is given, and return the figure."""
        from linksim.view.diagram import draw_diagram

        return draw_diagram(self.diagram(), path)

    def _repr_html_(self) -> str:
        from linksim.view.report import diagram_html

        return diagram_html(self.diagram())

    def __repr__(self) -> str:
        layout = self._layout
        frame = ", ".join(f"{key}={brief(value)}" for key, value in layout.frame.parameters.items())
        own = f"transmitters={layout.transmitters}, " if layout.transmitters else ""
        return f"Link({layout.transmitter}, {layout.channel}, {layout.receivers}, {own}{frame})"


def layout_of(link: Link) -> Layout:
    """Its blocks as the user listed them."""
    return link._layout


def link_of(layout: Layout) -> Link:
    link = Link.__new__(Link)
    link._layout = layout
    return link


def trial_at(link: Link, settings: Mapping[str, Any], seed: int) -> Trial:
    """The link made ready for one point."""
    return prepare(*_layout_at(link, settings, seed))


def _layout_at(link: Link, settings: Mapping[str, Any], seed: int) -> tuple[Layout, int]:
    axes = resolve_all(link._layout, settings)
    values = {axis.name: value for axis, value in zip(axes, settings.values(), strict=True)}
    return link._layout.at(axes, values), point_seed(seed, values)


def check_receiver_name(name: Any) -> str:
    """Names go into tables, legends and files, so they must be one short line."""
    if not (isinstance(name, str) and name.strip() and name.isprintable() and len(name) <= 100):
        raise LinksimError(f"{brief(name)} cannot name a receiver; use one line of text, up to 100 characters")
    return name


def _own_blocks(place: str, things: Any) -> list[Block]:
    with located(place):
        return [block.copy().reset() for block in flatten(things)]


def _with_source(blocks: list[Block]) -> list[Block]:
    return [Speech(blocks[0]), *blocks[1:]] if blocks and codes_speech(blocks[0]) else blocks


def _natural_bits(transmitters: list[list[Block]]) -> int:
    """All of the speech, one word of a code that has a size of its own, or the usual number."""
    firsts = [blocks[0] for blocks in transmitters if blocks]
    sources = [block for block in firsts if block.takes == COUNT and traits_of(block).frame_bits]
    return max((traits_of(block).frame_bits or 0 for block in sources or firsts), default=0) or Frame.bits
