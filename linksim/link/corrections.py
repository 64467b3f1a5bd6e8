"""The corrections that have changed a link's numbers since the first release.

Results note the revision that counted each row. A resumed sweep counts a row again if a later correction applies to
it. So a change that alters counts adds an entry here, under a revision higher than any released one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from equalizers.adaptive import chooses_delay
from linksim.coding.convolutional_decoders import rounds_llrs
from linksim.core.signals import LLRS, SAMPLES
from linksim.core.streaming import wire_at
from linksim.core.traits import EQUALIZED, WHITE_NOISE
from linksim.core.wire import noise_correlation_of
from linksim.link.completion import CALIBRATE, DIVIDE, WHITEN, gain_matters
from linksim.link.each_bit import EachBit
from linksim.link.questions import demaps
from linksim.link.settling import FIXED_FILTER
from linksim.link.stage import Stage
from linksim.modem.modulator import is_antipodal
from linksim.modem.resampling import leaves_peak


class Correction(NamedTuple):
    revision: int
    change: str  # Completes "because linksim now ...".
    applies: Callable[[Any, str], bool]  # To a plan's receiver.


def _any_stage(test: Callable[[Stage], bool]) -> Callable[[Any, str], bool]:
    return lambda plan, receiver: any(map(test, (*plan.front, *plan.backs[receiver])))


def _acts_on_measurement(plan: Any, receiver: str) -> bool:
    """To know that a block is a filter changes nothing if it has no delay, and no later block asks about it."""
    back = plan.backs[receiver]
    for index, stage in enumerate(back):
        delays = stage.wire.signal_delay != wire_at(stage.block).signal_delay
        asks = _is_soft(back) or any({"taps", "moving_taps"} & set(later.block.ports) for later in back[index + 1 :])
        if stage.measured and (stage.measured != (FIXED_FILTER,) or delays or asks):
            return True
    return False


def _is_soft(back: list[Stage]) -> bool:
    return any(stage.block.takes == SAMPLES and stage.block.gives == LLRS for stage in back)


def _carries_variances(plan: Any, receiver: str) -> bool:
    back = plan.backs[receiver]
    passing = [stage for stage in back if wire_at(stage.block).response.variances]
    return any(not (demaps(s.block) or s.traits.rearranges) and (_is_soft(back) or s.traits.blind) for s in passing)


def _rescales_llrs(plan: Any, receiver: str) -> bool:
    back = plan.backs[receiver]
    added = [stage.block for stage in back if stage.rule == DIVIDE.name]
    is_listed_too = any(stage.address and type(stage.block) in map(type, added) for stage in back)
    divides = is_listed_too or not all(gain_matters(wire_at(block)) for block in added)
    return divides or any(stage.rule == CALIBRATE.name for stage in back)


def _clips_llrs(plan: Any, receiver: str) -> bool:
    """With BPSK or QPSK in white noise alone, no word fails whose LLRs are that large."""
    wire = plan.front[-1].wire
    is_plain = wire.textbook and plan.is_flat and wire.moving_taps is None and not wire.synchronization.impairments
    uses_products = any(stage.block.parameters.get("method") == "sum_product" for stage in plan.backs[receiver])
    return uses_products and not (is_plain and plan.modulator and is_antipodal(plan.modulator))


def _absorbs_precoder(stage: Stage) -> bool:
    return len(stage.wire.framing.precoders) < len(wire_at(stage.block).framing.precoders)


def _interpolates_pilots(stage: Stage) -> bool:
    is_default = stage.block.parameters == {"channel": "estimated", "estimator": None}
    return is_default and any(getattr(sender, "pilot_spacing", None) for sender in stage.wire.transmitter)


def _knows_color(stage: Stage) -> bool:
    uses_color = stage.rule == WHITEN.name or {EQUALIZED, WHITE_NOISE} & set(stage.traits.completes)
    return bool(uses_color) and not stage.traits.adaptive and noise_correlation_of(wire_at(stage.block), 1) is not None


def _drops_from_bits(stage: Stage) -> bool:
    return isinstance(stage.block, EachBit)


def _quantizes_llrs(stage: Stage) -> bool:
    parameters = stage.block.parameters
    return parameters.get("method") in ("min_sum", "sum_product") and parameters.get("schedule") == "layered"


def _rounds_for_viterbi(stage: Stage) -> bool:
    """Hard decisions need no rounding, and tie as they did."""
    return stage.block.parameters.get("decisions") == "soft" and rounds_llrs(stage.block)


def _iterates_with_bcjr(stage: Stage) -> bool:
    return "iterations" in stage.block.parameters and stage.block.parameters.get("equalizer") == "bcjr"


def _finds_frequency(stage: Stage) -> bool:
    return set(stage.block.parameters) == {"length"} and hasattr(stage.block, "cycles_per_symbol")


def _looks_into_graph(plan: Any, receiver: str) -> bool:
    listed = [*plan.layout.transmitter, *plan.layout.receivers[receiver]]
    has_sum = any(hasattr(stage.block, "wires") and not stage.traits.parts for stage in plan.front)
    is_beyond_measuring = plan.front[-1].wire.moving_taps or plan.front[-1].wire.samples_per_symbol != 1
    return any(hasattr(block, "wires") for block in listed) or bool(has_sum and is_beyond_measuring)


CORRECTIONS = [
    Correction(
        1,
        "measures what a user's block does, and places an equalizer like its own",
        _acts_on_measurement,
    ),
    Correction(2, "keeps each symbol's error variance through later blocks", _carries_variances),
    Correction(
        2,
        "samples where the channel's response holds the most power",
        _any_stage(lambda stage: leaves_peak(stage.block)),
    ),
    Correction(2, "scales LLRs by the true gain and error", _rescales_llrs),
    Correction(2, "decodes LDPC words with very large LLRs by min-sum too", _clips_llrs),
    Correction(2, "lets turbo undo a differential encoder", _any_stage(_absorbs_precoder)),
    Correction(2, "interpolates between OFDM's pilots by mmse", _any_stage(_interpolates_pilots)),
    Correction(2, "allows for coloured noise", _any_stage(_knows_color)),
    Correction(2, "drops the prefixes after an equalizer that gives LLRs", _any_stage(_drops_from_bits)),
    Correction(2, "knows the channel that a user's filter makes", lambda plan, _: any(s.measured for s in plan.front)),
    Correction(2, "decodes LDPC words in 16 bits", _any_stage(_quantizes_llrs)),
    Correction(2, "decodes convolutional codes in 16 bits", _any_stage(_rounds_for_viterbi)),
    Correction(2, "runs turbo's BCJR over whole frames, in single precision", _any_stage(_iterates_with_bcjr)),
    Correction(2, "knows the channel that a graph's blocks make", _looks_into_graph),
    Correction(2, "lets the training correct a DFE's delay", _any_stage(lambda stage: chooses_delay(stage.block))),
    Correction(2, "follows a drifting carrier", _any_stage(_finds_frequency)),
]


def current_revision() -> int:
    return max(correction.revision for correction in CORRECTIONS)


def corrections_of(plan: Any, receiver: str) -> list[Correction]:
    return [correction for correction in CORRECTIONS if correction.applies(plan, receiver)]
