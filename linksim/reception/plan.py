"""What to run on a recording: the blocks that bring it to a link's rate, and that link's receiver."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from channels.offsets import CarrierOffset
from equalizers.adaptive import Linear
from linksim.adaptive.blind import CMA
from linksim.core.block import Block
from linksim.core.errors import LinksimError, brief, match_name, plain_name
from linksim.core.parameters import Declared, about
from linksim.experiment.catalog import built_in_block, modulation_named
from linksim.io.recording import Recording
from linksim.link.layout import Layout, with_some_noise
from linksim.link.link import Frame, Link, layout_of
from linksim.modem.fsk import Discriminator
from linksim.modem.lowpass import Lowpass
from linksim.modem.modulator import Modulator
from linksim.modem.pam import PAM
from linksim.modem.passband import Downconvert
from linksim.modem.pulse import Pulse, band_edge
from linksim.modem.resampling import MAX_RATIO, Resample
from linksim.reception.centering import Centered
from linksim.synchronization.agc import AGC
from linksim.synchronization.frequency import CoarseFrequency
from linksim.synchronization.phase import Costas, DecisionDirectedLoop
from linksim.synchronization.timing import Gardner, MuellerMuller

# Tones, and the outer ones' usual distance from the carrier in symbol rates.
_KEYINGS = {"fsk": (2, 0.5), "2fsk": (2, 0.5), "4fsk": (4, 1.5), "gfsk": (2, 0.25), "msk": (2, 0.25), "gmsk": (2, 0.25)}
_NAMES = "bpsk, qpsk, 8psk, dqpsk, 16qam, 4pam, fsk, 4fsk, msk, gmsk, gsm"


class Settings(Declared):
    """The options of `receive` that hold numbers."""

    symbol_rate_hz: Annotated[float | None, about("", gt=0)] = None
    carrier_hz: float | None = None
    rolloff: Annotated[float | None, about("", ge=0, le=1)] = None
    deviation_hz: Annotated[float | None, about("", gt=0)] = None
    equalizer_length: Annotated[int | None, about("", ge=1, le=255)] = None
    loop_bandwidth: Annotated[float | None, about("", gt=0, le=0.1)] = None


@dataclass
class Plan:
    layout: Any  # With one receiver; None for GSM.
    has_own_link: bool
    bandwidth: float | None = None  # The signal's highest frequency, in symbol rates.
    discriminates: bool = False


def general_plan(modulation: Any, settings: Settings, recording: Recording) -> Plan:
    """Coarse frequency, matched filter, timing loop, an optional blind equalizer, and a phase loop."""
    if not settings.symbol_rate_hz:
        raise LinksimError("the symbol rate is missing; give its nominal value as symbol_rate_hz")
    keying = _KEYINGS.get(plain_name(modulation).replace("_", "")) if isinstance(modulation, str) else None
    unused = "rolloff" if keying else "deviation_hz"
    if getattr(settings, unused) is not None:
        raise LinksimError(f"{unused} does not apply to this modulation; leave it out")
    modulator = PAM(keying[0]) if keying else _modulator(modulation)
    is_baseband = not (recording.is_complex or settings.carrier_hz)
    if is_baseband and np.iscomplexobj(modulator.points):
        raise LinksimError(
            "the recording is real, so its signal lies on a carrier; give its nominal frequency as carrier_hz"
        )
    if keying:
        pulse = Pulse("rectangular", 8)
        bandwidth = 0.5 + (settings.deviation_hz / settings.symbol_rate_hz if settings.deviation_hz else keying[1])
        bandwidth = 0.5 if is_baseband else bandwidth
    else:
        pulse = Pulse(rolloff=settings.rolloff)
        bandwidth = band_edge(pulse) * pulse.rate
    timing = MuellerMuller if not keying and settings.rolloff is not None and settings.rolloff < 0.15 else Gardner
    blocks: list[Block] = [CoarseFrequency()] * (not (keying or is_baseband))
    # Real oscillators wander, and real clocks are further off, than a simulation's defaults allow for.
    order = len(modulator.points)
    blocks.append(timing(0.005 if order <= 4 else 0.002 if order <= 16 else None, max_ppm=10_000))
    if settings.equalizer_length:
        blocks += [
            Costas(0.005 if order <= 4 else None),
            AGC(),
            Linear(
                length=settings.equalizer_length,
                rule=CMA(0.01 / settings.equalizer_length, handover=False),
                normalize=False,
            ),
        ]
    blocks.append(
        DecisionDirectedLoop(settings.loop_bandwidth or (0.02 if order <= 4 else 0.01 if order <= 16 else 0.004))
    )
    layout = Layout([modulator, pulse], [], {"general": blocks}, Frame())
    return Plan(layout, False, bandwidth, bool(keying) and not is_baseband)


def link_plan(link: Link, receiver: str | None, settings: Settings) -> Plan:
    """One receiver of a link. The link's channel says only how long a response to expect."""
    for name in ("rolloff", "deviation_hz", "equalizer_length", "loop_bandwidth"):
        if getattr(settings, name) is not None:
            raise LinksimError(
                f"{name} belongs to the general receiver; with an experiment, set it in the file's blocks"
            )
    names = list(layout_of(link).receivers)
    if receiver is None and len(names) > 1:
        raise LinksimError(f"the experiment has several receivers ({', '.join(names)}); choose one with receiver")
    name = names[0] if receiver is None else match_name("receiver", receiver, names)
    layout = next(part for part in with_some_noise(layout_of(link)).by_transmitter() if name in part.receivers)
    own = Layout(
        layout.transmitter, layout.channel, {name: layout.receivers[name]}, layout.frame, {}, layout.transmitter_section
    )
    return Plan(own, True)


def _modulator(modulation: Any) -> Modulator:
    if isinstance(modulation, Modulator):
        return modulation.replace()
    if isinstance(modulation, str) and plain_name(modulation) == "oqpsk":
        raise LinksimError(
            "the general receiver cannot time OQPSK; use an experiment whose frames have training symbols"
        )
    if not (found := isinstance(modulation, str) and modulation_named(modulation)):
        raise LinksimError(f"unknown modulation {brief(modulation)}; use {_NAMES} or the like")
    return built_in_block(found[0])(found[1])


def front_end(plan: Plan, settings: Settings, recording: Recording, link_rate_hz: float | None) -> list[Block]:
    """Blocks that move the signal to baseband, and resample it to `link_rate_hz`, if that is known."""
    rate, carrier, blocks = recording.sample_rate_hz, settings.carrier_hz, list[Block]()
    if not rate:
        if carrier or not plan.has_own_link or settings.symbol_rate_hz:
            raise LinksimError(f"{recording.path} does not say its sample rate; give it as sample_rate_hz")
        return blocks
    width = (plan.bandwidth or 0) * (settings.symbol_rate_hz or 0)
    if width > rate / 2:
        raise LinksimError(
            f"the signal would be {2 * width:.6g} Hz wide, more than the sample rate of {rate:.6g} Hz; "
            "check symbol_rate_hz and sample_rate_hz"
        )
    if carrier and recording.is_complex:
        center = recording.center_frequency_hz or 0
        shift = carrier if abs(carrier) <= rate / 2 else carrier - center
        if abs(shift) > rate / 2:
            raise LinksimError(
                f"carrier_hz = {carrier:.10g} lies outside the recording; "
                f"give the distance from its centre, within +-{rate / 2:g}"
            )
        blocks.append(CarrierOffset(cycles_per_sample=-shift / rate))
    elif carrier:
        if not 0.75 * width < carrier < rate / 2 - 0.75 * width:
            raise LinksimError(
                f"a signal {2 * width:.6g} Hz wide at carrier_hz = {carrier:g} does not fit below {rate / 2:g} Hz; "
                "check both"
            )
        blocks.append(
            Downconvert(carrier / rate).tell(bandwidth=min(width, carrier, rate / 2 - carrier) / rate * 0.999)
        )
    if plan.discriminates and link_rate_hz:
        wide_rate = max(link_rate_hz, 4 * width)
        blocks += [
            *_resampler(wide_rate / rate),
            Lowpass(0.8 * width / wide_rate, 1.4 * width / wide_rate),
            Discriminator(),
        ]
        rate = wide_rate
    blocks += _resampler((link_rate_hz or rate) / rate)
    is_keyed = (
        plan.layout is not None
        and not plan.has_own_link
        and plan.layout.transmitter[1].parameters["shape"] == "rectangular"
    )
    return [*blocks, Centered(len(plan.layout.transmitter[0].points), 8)] if is_keyed else blocks


def _resampler(ratio: float) -> list[Block]:
    if not 1 / MAX_RATIO <= ratio <= MAX_RATIO:
        raise LinksimError(
            f"the sample rate is {1 / ratio:.3g} times what the receiver needs; the limit is {MAX_RATIO}. "
            "Check the units"
        )
    return [] if abs(ratio - 1) < 1e-9 else [Resample(ratio)]
