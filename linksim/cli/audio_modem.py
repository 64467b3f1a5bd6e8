"""`linksim audio modem`. It imports what it needs only when it runs."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import linksim as ls
from linksim.cli.card_options import Live, with_card
from linksim.core.errors import LinksimError, located

_DAMAGED = 1


@with_card
def modem(
    live: Live,
    text: Annotated[str | None, typer.Option(help="Send this. Default: a known pattern.")] = None,
    file: Annotated[Path | None, typer.Option(metavar="PATH", help="Send this file, of up to 4 MB.")] = None,
    send_only: Annotated[bool, typer.Option("--send-only", help="Another machine receives.")] = False,
    receive_only: Annotated[
        bool, typer.Option("--receive-only", help="Only listen, while another machine sends.")
    ] = False,
    modulation: Annotated[
        str | None, typer.Option(metavar="NAME", help="bpsk, qpsk, 8psk, 16qam, 64qam... Default: it adapts.")
    ] = None,
    equalizer: Annotated[
        str | None, typer.Option(metavar="NAME", help="turbo (the default), mmse, dfe, linear, lms or none.")
    ] = None,
    code: Annotated[
        str | None, typer.Option(metavar="NAME", help="convolutional, punctured, ldpc or none. Default: it adapts.")
    ] = None,
    symbol_rate_hz: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="Symbol rate: 24000 divided by a whole number. Default: it adapts."),
    ] = None,
    carrier_hz: Annotated[
        float | None, typer.Option(metavar="HZ", help="Carrier frequency. Default: a band from 600 Hz up.")
    ] = None,
    duration_s: Annotated[
        float | None,
        typer.Option(metavar="S", help="Length of the test pattern (8), or of the wait for a sender (120)."),
    ] = None,
    repeats: Annotated[int, typer.Option(metavar="N", help="Send everything so many times.")] = 1,
) -> None:
    """Send a pattern, text or a file through the air. A damaged transfer exits with status 1."""
    from linksim.io.atomic import check_apart
    from linksim.io.text import check_readable
    from linksim.live.collecting import MOST_BYTES
    from linksim.live.transfer import FILES

    if (text is not None) + (file is not None) + receive_only > 1 or (send_only and receive_only):
        raise LinksimError("give one of --text, --file and --receive-only; only the first two go with --send-only")
    data: Any = text
    if file is not None:
        with located(str(file)):
            check_readable(file)
            with file.open("rb") as opened:
                if len(data := opened.read(MOST_BYTES + 1)) > MOST_BYTES:
                    raise LinksimError(f"it is larger than the limit of {MOST_BYTES:,} bytes; send a smaller file")
        for name in FILES:
            check_apart(live.out / name, file)
    settings: dict[str, Any] = {"modulation": modulation, "equalizer": equalizer, "code": code}
    chosen, card = ls.Modem(**settings, symbol_rate_hz=symbol_rate_hz, carrier_hz=carrier_hz), live.card
    if receive_only and isinstance(card, ls.SimulatedCard):
        other = ls.transfer("Hello from a simulated sender.", card.replace(real_time=False), chosen, mode="send")
        card = card.replace(sound=other.run.tracks["microphone"])
    mode = "send" if send_only else "receive" if receive_only else "loop"
    result = live.run(partial(ls.transfer, data, card, chosen, mode=mode, duration_s=duration_s, repeats=repeats))
    if result.data is not None:
        print(f"Data:   {live.out / ('received.txt' if isinstance(result.data, str) else 'received.bin')}")
    sys.exit(0 if result.ok else _DAMAGED)
