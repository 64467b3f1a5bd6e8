"""`linksim audio`. Each command imports what it needs only when it runs."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import linksim as ls
from linksim.cli.audio_denoise import denoise
from linksim.cli.audio_modem import modem
from linksim.cli.cancelling import Detector, Linear, Rule, Tail, echo_canceller
from linksim.cli.card_options import Duration, Live, with_card

app = typer.Typer(help="Live on the sound card.", no_args_is_help=True, rich_markup_mode=None)
Rate = Annotated[
    float, typer.Option(metavar="HZ", help="Sample rate to work at. If the card lacks it, the sound is resampled.")
]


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
    print(f"As a room:    --simulate --set path={(live.out / 'response.wav').as_posix()}")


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


app.command()(denoise)
app.command()(modem)
