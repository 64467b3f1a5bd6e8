"""`linksim audio denoise`. It imports what it needs only when it runs."""

from functools import partial
from typing import Annotated

import typer

import linksim as ls
from linksim.cli.card_options import Duration, Live, with_card
from linksim.cli.messages import with_flags
from linksim.core.errors import LinksimError


@with_card
def denoise(
    live: Live,
    duration_s: Duration = 20,
    reference_channel: Annotated[
        int | None, typer.Option(metavar="N", help="A second microphone hears the noise; nothing is played.")
    ] = None,
    hum_hz: Annotated[
        float | None, typer.Option(metavar="HZ", help="Remove a hum within 5% of this; nothing is played.")
    ] = None,
    active: Annotated[bool, typer.Option("--active", help="Cancel that hum in the air, with the speaker.")] = False,
    play_noise: Annotated[bool, typer.Option("--play-noise", help="With --active: make the hum too.")] = False,
    orders: Annotated[
        int | None, typer.Option(metavar="N", help="Harmonics of the hum. Default: 20, or 4 with --active.")
    ] = None,
) -> None:
    """Play noise, and cancel it in the microphone; or cancel other noise, or hum in the air."""
    from linksim.live.sounds import default_source, with_hum, with_talker

    if active and hum_hz is None:
        raise LinksimError(
            "a sound card's loop delay rules out active cancelling of broadband noise. Tones and their harmonics can "
            "be cancelled: give their frequency with --hum-hz, and --play-noise if nothing else hums"
        )
    if (play_noise and not active) or (hum_hz is not None and reference_channel is not None):
        raise LinksimError("give --reference-channel, or --hum-hz, or --hum-hz with --active and perhaps --play-noise")
    if orders is not None and hum_hz is None:
        raise LinksimError("--orders counts the harmonics of a hum; give --hum-hz too, or leave it out")
    card, source, rate = live.card, None, 16000
    is_simulated, orders = isinstance(card, ls.SimulatedCard), (4 if active else 20) if orders is None else orders
    with with_flags("orders", frequency_hz="hum_hz"):
        canceller = ls.NoiseCanceller() if hum_hz is None else ls.ToneCanceller(frequency_hz=hum_hz, orders=orders)
        if hum_hz is not None and is_simulated:
            card = with_hum(card, None if play_noise else hum_hz)
        if active and hum_hz is not None:
            live.run(partial(ls.control_noise, hum_hz, card, duration_s, orders=orders, play_noise=play_noise), "drop")
            return
    if reference_channel in card.input_channels:
        raise LinksimError(f"channel {reference_channel} is the primary microphone's; give --reference-channel another")
    if reference_channel is not None:
        card = card.replace(input_channels=[card.input_channels[0], reference_channel])
        source = default_source("noise", rate) if is_simulated else None
    live.run(partial(ls.cancel_live, canceller, with_talker(card, rate), duration_s, source=source), "drop")
