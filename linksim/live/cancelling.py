"""A canceller on the sound card."""

from pathlib import Path
from typing import Any

import numpy as np

from hardware.air import Repeating
from hardware.cards import Card
from hardware.running import rehearse
from hardware.session import Folder, Session, Watch, card_of, samples_in
from linksim.cleaning.aligned import AlignedRun
from linksim.cleaning.cancel import check_canceller
from linksim.cleaning.cancellation import Cancellation
from linksim.cleaning.history import History
from linksim.cleaning.leak import LeakCheck
from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.live.sounds import default_source


def cancel_live(
    canceller: Block,
    card: Card | None = None,
    duration_s: float = 20,
    *,
    source: Any = None,
    out: Folder = None,
    overwrite: bool = False,
    watch: Watch | None = None,
) -> Cancellation:
    """Play a sound through the speaker, and cancel it from the microphone's signal in real time.

    - `canceller`: a block such as `EchoCanceller` or `NoiseCanceller`.
    - `source`: samples (time,) from -1 to 1, played in a loop. The default is a synthetic talker for an echo canceller,
      and noise for a noise canceller. If the card has an input channel for each of the canceller's inputs, with the
      primary microphone first, nothing is played by default.
    - `out`: a folder that gets report.html, output.wav and a WAV file for each input. They are aligned, so `cancel` on
      the inputs gives the same output.
    - `card`, `duration_s`, `overwrite` and `watch`: as in `run_live`.

    It returns a `Cancellation`, whose `run` says whether any sound was lost.

    >>> ls.cancel_live(ls.EchoCanceller(), ls.SimulatedCard(), 6).erle_db > 30
    True
    """
    check_canceller(canceller, "cancel_live")
    canceller, card, rate = canceller.copy().reset(), card_of(card), getattr(canceller, "sample_rate_hz", None) or 16000
    inputs = [name.replace("signal", "microphone") for name in canceller.inputs]
    if len(card.input_channels) > len(inputs):
        raise LinksimError(f"{canceller.label} takes {', '.join(inputs)}; give no more input_channels than that")
    if source is None:
        source = np.zeros(1) if len(card.input_channels) == len(inputs) else default_source(inputs[0], rate)
    feed, length = Repeating(source, "source"), samples_in(duration_s, rate)
    files = [f"{name}.wav" for name in (*inputs, "output")]
    session = Session(card, rate, out, [*files, "report.html"], overwrite, watch)
    aligned, history, check_leak = AlignedRun(canceller), History(rate), LeakCheck(canceller, rate)

    def keep(rows: np.ndarray) -> None:
        history.add(*rows[:, 0])
        session.note("".join(check_leak(*rows[:3, 0])))
        session.keep(**dict(zip([*inputs, "output"], rows[2 - len(inputs) : 3, 0], strict=True)))

    rehearse(canceller, rate, session.block)
    with session:
        try:
            for start in range(0, length, session.block):
                played, *heard = session.exchange(feed(min(session.block, length - start)))
                keep(aligned(*(signal[None] for signal in [played, *heard[::-1]][-len(inputs) :])))
        finally:
            if session.run.duration_s:
                keep(aligned.flush())
    if session.run.duration_s > 3 and inputs[0] == "far" and not np.any(getattr(canceller, "response", 1)):
        session.note(
            "No echo was found. The speaker may be too quiet, the system may cancel echo itself, or the loop may take "
            "more than 1.2 s; linksim audio measure tells."
        )
    name = "Live echo cancelling" if inputs[0] == "far" else "Live noise cancelling"
    result = Cancellation(session.run.tracks.get("output"), None, canceller, session.run.notes, history, name)
    result.run = session.run
    if out is not None and history.length:
        result.report(Path(out, "report.html"))
    return result
