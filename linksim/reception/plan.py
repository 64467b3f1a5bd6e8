"""What to run on a recording: the blocks that bring it to a link's rate, and that link's receiver."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from channels.offsets import CarrierOffset
from equalizers.adaptive import Linear
from linksim.adaptive.blind import CMA
from linksim.core.block import Block
from linksim.core.errors import LinksimError, match_name
from linksim.core.parameters import Declared, about
from linksim.core.wire import Wire
from linksim.io.recording import Recording
from linksim.link.layout import Layout, with_some_noise
from linksim.link.link import Frame, Link, layout_of
from linksim.modem.fsk import Discriminator
from linksim.modem.lowpass import Lowpass
from linksim.modem.offset import OQPSK
from linksim.modem.passband import Downconvert
from linksim.modem.pulse import MatchedFilter, Pulse, band_edge
from linksim.modem.resampling import MAX_RATIO, Resample, Upsample
from linksim.modem.turning import TURN, TurnBack
from linksim.reception.centering import Centered
from linksim.reception.envelope import STRIDE, BurstEnvelope, EdgeTiming
from linksim.reception.formats import Format
from linksim.synchronization.agc import AGC
from linksim.synchronization.frequency import CoarseFrequency
from linksim.synchronization.phase import Costas, DecisionDirectedLoop
from linksim.synchronization.timing import Gardner, MuellerMuller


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
    levels: int = 0  # Of FSK, whose middle must be found.


class _Lowpass(Lowpass):
    """Adds its delay to that of the blocks before it. With no sender, a plain filter takes itself for the first."""

    def describe(self, wire: Wire) -> Wire:
        return wire.retimed(1, self.delay)


class _RealGain(AGC):
    """Scales the real part alone. In OQPSK the other part holds the neighbouring bits."""

    def process(self, signal: np.ndarray) -> np.ndarray:
        return super().process(signal.real).astype(signal.dtype)


class _TurnAgain(TurnBack):
    """Puts the signal back in the middle of the receive filter."""

    _cycles_per_symbol = TURN


def check_options(format: Format, settings: Settings) -> None:
    """Refuse the options that this modulation's receiver has no use for."""
    unused = ["rolloff" if format.tones else "deviation_hz"]
    if format.is_on_off:
        unused += ["rolloff", "equalizer_length", "loop_bandwidth"]
    if format.is_offset:
        unused += ["equalizer_length", "loop_bandwidth", *(["rolloff"] if format.given else [])]
    for name in unused:
        if getattr(settings, name) is not None:
            raise LinksimError(f"{name} does not apply to this modulation; leave it out")


def general_plan(format: Format, settings: Settings, recording: Recording) -> Plan:
    """Coarse frequency, matched filter, timing loop, an optional blind equalizer, and a phase loop."""
    assert settings.symbol_rate_hz
    modulator, is_baseband = format.modulator, not (recording.is_complex or settings.carrier_hz)
    if format.is_on_off:
        layout = Layout([modulator, Upsample(STRIDE)], [], {"general": [BurstEnvelope(), EdgeTiming()]}, Frame())
        return Plan(layout, False, 0.5 if is_baseband else 1.0)
    if format.tones:
        transmitter: list[Block] = [modulator, Pulse("rectangular", 8)]
        bandwidth = 0.5 if is_baseband else format.half_width(settings.deviation_hz, settings.symbol_rate_hz)
    else:
        pulse = Pulse(rolloff=settings.rolloff)
        transmitter, bandwidth = [modulator, pulse], band_edge(pulse) * pulse.rate
    if format.is_offset:
        own = format.given.parameters if format.given else {"shape": pulse.shape, "rolloff": settings.rolloff}
        transmitter = [OQPSK(8, own["shape"], own["rolloff"])]
    is_narrow = settings.rolloff is not None and settings.rolloff < 0.15
    timing = MuellerMuller if is_narrow and not format.is_offset else Gardner
    blocks: list[Block] = [] if format.tones or is_baseband else [CoarseFrequency()]
    if format.turns:
        blocks = [TurnBack(), *blocks, _TurnAgain(), MatchedFilter(), TurnBack()]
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
    usual = 0.02 if order <= 4 else 0.01 if order <= 16 else 0.004
    # The timing loop of OQPSK follows the carrier's phase too.
    blocks.append(_RealGain() if format.is_offset else DecisionDirectedLoop(settings.loop_bandwidth or usual))
    layout = Layout(transmitter, [], {"general": blocks}, Frame())
    return Plan(layout, False, bandwidth, bool(format.tones) and not is_baseband, format.tones)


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


def distance_from_center(carrier_hz: float, recording: Recording) -> float:
    """The user may give the carrier of an IQ recording as a radio frequency."""
    rate = recording.sample_rate_hz or np.inf
    shift = carrier_hz if abs(carrier_hz) <= rate / 2 else carrier_hz - (recording.center_frequency_hz or 0)
    if abs(shift) > rate / 2:
        raise LinksimError(
            f"carrier_hz = {carrier_hz:.10g} lies outside the recording; "
            f"give the distance from its centre, within +-{rate / 2:g}"
        )
    return shift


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
        blocks.append(CarrierOffset(cycles_per_sample=-distance_from_center(carrier, recording) / rate))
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
            _Lowpass(0.8 * width / wide_rate, 1.4 * width / wide_rate),
            Discriminator(),
        ]
        rate = wide_rate
    blocks += _resampler((link_rate_hz or rate) / rate)
    return [*blocks, Centered(plan.levels, 8)] if plan.levels else blocks


def _resampler(ratio: float) -> list[Block]:
    if not 1 / MAX_RATIO <= ratio <= MAX_RATIO:
        raise LinksimError(
            f"the sample rate is {1 / ratio:.3g} times what the receiver needs; the limit is {MAX_RATIO}. "
            "Check the units"
        )
    return [] if abs(ratio - 1) < 1e-9 else [Resample(ratio)]
