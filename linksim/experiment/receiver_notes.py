"""What a reader of the curves should know about how a receiver was completed."""

from collections.abc import Callable, Iterator

from channels.fir import FIR
from equalizers.adaptive import AdaptiveEqualizer
from equalizers.one_tap import OneTap
from equalizers.prepared import PreparedEqualizer
from linksim.core.filtering import FixedFilter
from linksim.core.signals import BITS, LLRS
from linksim.core.wire import Wire
from linksim.estimation.noise import NoiseEstimator
from linksim.experiment.stage import Stage, is_users
from linksim.modem.demapper import Demapper
from linksim.modem.dpsk import DPSK
from linksim.modem.fsk import FSKDetector
from linksim.modem.offset import offset_waveform
from linksim.modem.pulse import MatchedFilter
from linksim.modem.resampling import Downsample


def receiver_notes(name: str, wire: Wire, stages: list[Stage], gain_matters: Callable[[Wire], bool]) -> list[str]:
    """`wire` is the receiver's input."""
    return [f"Receiver '{name}' {note}." for note in _notes(wire, stages, gain_matters)]


def _notes(wire: Wire, stages: list[Stage], gain_matters: Callable[[Wire], bool]) -> Iterator[str]:
    listed = [stage.block for stage in stages if stage.address]
    is_uninformed = listed and all(is_users(block) and not block.ports for block in listed)
    if is_uninformed and gain_matters(wire) and listed[0].takes not in (BITS, LLRS):
        yield "gets the signal with the channel's gain on it. If your blocks leave it there, list one_tap first"
    for index, stage in enumerate(stages):
        block, earlier = stage.block, [other.block for other in stages[:index]]
        has_fir = any(isinstance(other, FIR) for other in earlier)
        if isinstance(block, Downsample) and not stage.address and not any(isinstance(b, FixedFilter) for b in earlier):
            yield "drops all but one sample of each symbol. A matched fir before it would use them"
        if isinstance(block, PreparedEqualizer) and has_fir:
            yield f"has a fir that may colour the noise, which {block.label} takes to be white"
        if isinstance(block, MatchedFilter) and not stage.address and (has_fir or any(map(is_users, earlier))):
            yield "gets a matched filter after your blocks. If they are the filter, list downsample after them"
        is_hard = isinstance(block, FSKDetector) or (isinstance(block, Demapper) and block.method == "hard")
        if is_hard and any(getattr(later.block, "_is_soft", False) for later in stages[index:]):
            remedy = '. Its method = "exact" would give LLRs' * isinstance(block, Demapper)
            yield f"gives a soft decoder the hard decisions of {block.label}, which costs about 2 dB{remedy}"
        is_scaled = any(isinstance(other, NoiseEstimator) for other in earlier)
        if isinstance(block, Demapper) and not (is_hard or is_scaled) and any(map(is_users, earlier)):
            yield "takes your blocks to leave gain and noise as they were. With training, it would measure both"
        if isinstance(block, OneTap) and not stage.address and wire.moving_taps is None:
            yield "divides by the channel's main tap. To see the gain's effect, list one_tap with gain = 1"
    channels = [getattr(block, "channel", "known") for block in listed]
    if (
        wire.constellation is None
        or "tracked" in channels
        or any(is_users(b) or isinstance(b, AdaptiveEqualizer) for b in listed)
    ):
        return
    left = stages[-1].wire._impairments - ({"rotation", "timing"} if "estimated" in channels else set())
    if left & {"phase", "rotation"} and not isinstance(wire.constellation, DPSK):
        yield "does not follow the carrier's phase; decision_directed_loop would"
    if "timing" in left:
        yield f"does not follow the symbol timing; {'preamble_detector' if offset_waveform(wire) else 'gardner'} would"
