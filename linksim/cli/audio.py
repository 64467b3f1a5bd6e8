"""`linksim audio`. Each command imports what it needs only when it runs."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import linksim as ls
from linksim.cli.cancelling import Detector, Linear, Rule, Tail, echo_canceller
from linksim.cli.card_options import Live, with_card
from linksim.cli.messages import with_flags
from linksim.core.errors import LinksimError, located

app = typer.Typer(help="Live on the sound card.", no_args_is_help=True, rich_markup_mode=None)
Duration = Annotated[float, typer.Option(metavar="S", help="Ctrl-C ends it sooner.")]
Rate = Annotated[float, typer.Option(metavar="HZ", help="Of the work. A card that lacks it is resampled.")]
_DAMAGED = 1


@app.command()
def devices() -> None:
    """List the sound devices."""
    found = ls.audio_devices()
    print(
        f"{'index':7}{'in':4}{'out':5}{'rate':8}name" if found else "There are no sound devices. --simulate needs none."
    )
    for device in found:
        default = f"  (default {' and '.join(device['default'])})" * bool(device["default"])
        numbers = f"{device['index']:<7}{device['inputs']:<4}{device['outputs']:<5}{device['sample_rate_hz']:<8g}"
        print(f"{numbers}{device['name']}, {device['system']}{default}")


@app.command()
@with_card
def measure(live: Live, sample_rate_hz: Rate = 48000) -> None:
    """Measure loop delay, drift, response and noise floor."""
    live.run(partial(ls.measure, live.card, sample_rate_hz=sample_rate_hz))
    print(f'As a channel: {{ block = "fir", taps = "{(live.out / "response.wav").as_posix()}" }}')


@app.command()
@with_card
def echo(
    live: Live,
    duration_s: Duration = 20,
    far: Annotated[Path | None, typer.Option(metavar="FILE", help="What to play. Default: a synthetic talker.")] = None,
    linear: Linear = False,
    tail_s: Tail = None,
    rule: Rule = None,
    detector: Detector = None,
    sample_rate_hz: Rate = 16000,
) -> None:
    """Play a talker, and cancel the echo. Talk over it."""
    from linksim.io.atomic import check_apart
    from linksim.live.sounds import file_source, with_talker

    canceller = echo_canceller(sample_rate_hz, linear, tail_s, rule, detector).replace(sample_rate_hz=sample_rate_hz)
    card = with_talker(live.card, sample_rate_hz)
    for name in ("far.wav", "microphone.wav", "output.wav"):
        check_apart(live.out / name, *filter(None, [far]))
    live.run(partial(ls.cancel_live, canceller, card, duration_s, source=far and file_source(far, sample_rate_hz)))


@app.command()
@with_card
def denoise(
    live: Live,
    duration_s: Duration = 20,
    reference_channel: Annotated[
        int | None, typer.Option(metavar="N", help="A second microphone hears the noise; nothing is played.")
    ] = None,
    hum_hz: Annotated[float | None, typer.Option(metavar="HZ", help="Remove this hum; nothing is played.")] = None,
    active: Annotated[bool, typer.Option("--active", help="Cancel that hum in the air, with the speaker.")] = False,
    play_noise: Annotated[bool, typer.Option("--play-noise", help="With --active: make the hum too.")] = False,
    orders: Annotated[
        int | None, typer.Option(metavar="N", help="Harmonics of the hum. Default: 20, or 4 with --active.")
    ] = None,
) -> None:
    """Play noise, and cancel it in the microphone; or cancel other noise, or hum in the air."""
    from linksim.live.control import RATE
    from linksim.live.sounds import default_source, simulated_hum, with_talker

    if active and hum_hz is None:
        raise LinksimError(
            "a sound card's loop delay rules out active cancelling of broadband noise. Tones and their harmonics can "
            "be cancelled: give their frequency with --hum-hz, and --play-noise if nothing else hums"
        )
    if (play_noise and not active) or (hum_hz is not None and reference_channel is not None):
        raise LinksimError("give --reference-channel, or --hum-hz, or --hum-hz with --active and perhaps --play-noise")
    if orders is not None and hum_hz is None:
        raise LinksimError("--orders counts the harmonics of a hum; give --hum-hz too, or leave it out")
    card, source, rate = live.card, None, RATE if active else 16000
    is_simulated, orders = isinstance(card, ls.SimulatedCard), (4 if active else 20) if orders is None else orders
    with with_flags("orders", frequency_hz="hum_hz"):
        canceller = ls.NoiseCanceller() if hum_hz is None else ls.ToneCanceller(frequency_hz=hum_hz, orders=orders)
        hum = simulated_hum(hum_hz, orders, rate) if hum_hz and is_simulated and not play_noise else None
        if active and hum_hz is not None:
            card = card if hum is None else card.replace(sound=hum)
            live.run(partial(ls.control_noise, hum_hz, card, duration_s, orders=orders, play_noise=play_noise), "drop")
            return
    if reference_channel in card.input_channels:
        raise LinksimError(f"channel {reference_channel} is the primary microphone's; give --reference-channel another")
    if reference_channel is not None:
        card = card.replace(input_channels=[card.input_channels[0], reference_channel])
        source = default_source("noise", rate) if is_simulated else None
    live.run(partial(ls.cancel_live, canceller, with_talker(card, rate, hum), duration_s, source=source), "drop")


@app.command()
@with_card
def modem(
    live: Live,
    text: Annotated[str | None, typer.Option(help="Send this. Default: a known pattern.")] = None,
    file: Annotated[Path | None, typer.Option(metavar="PATH", help="Send this file, of up to 4 MB.")] = None,
    send_only: Annotated[bool, typer.Option("--send-only", help="Another machine receives.")] = False,
    receive_only: Annotated[bool, typer.Option("--receive-only", help="Another machine sends.")] = False,
    modulation: Annotated[str, typer.Option(metavar="NAME", help="bpsk, qpsk, 8psk, 16qam, 64qam...")] = "16qam",
    equalizer: Annotated[str, typer.Option(metavar="NAME", help="mmse, dfe, linear, lms or none.")] = "mmse",
    code: Annotated[
        str, typer.Option(metavar="NAME", help="convolutional, punctured, ldpc or none.")
    ] = "convolutional",
    symbol_rate_hz: Annotated[float, typer.Option(metavar="HZ", help="24000 over a whole number.")] = 6000,
    carrier_hz: Annotated[float | None, typer.Option(metavar="HZ", help="Default: a band from 600 Hz up.")] = None,
    duration_s: Annotated[
        float | None, typer.Option(metavar="S", help="Of the pattern (8), or of the wait for a sender (120).")
    ] = None,
    repeats: Annotated[int, typer.Option(metavar="N", help="Send everything so many times.")] = 1,
) -> None:
    """Send a pattern, text or a file through the air. A damaged transfer exits with status 1."""
    from linksim.io.atomic import check_apart
    from linksim.io.text import check_readable
    from linksim.live.transfer import FILES, MOST_BYTES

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
