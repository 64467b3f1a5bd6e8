"""The distribution of a symbol's energy after several antennas have been combined, in Rayleigh fading."""

from typing import Any, NamedTuple

import numpy as np

from channels.antenna_fading import correlation_root
from linksim.core.errors import LinksimError
from linksim.core.wire import is_mixed
from linksim.link.adapter import is_users
from linksim.link.plan import Plan
from linksim.theory import fading

_MOST_UNEQUAL_BRANCHES = 32


class Combined(NamedTuple):
    fading: Any  # The density of the power gain, with its step.
    gain: float  # Its scale: the energy of one symbol over Es at one antenna.
    is_reached: bool  # Otherwise it is the matched-filter bound.
    scheme: str = "sum"


def has_antennas(plan: Plan) -> bool:
    return any(stage.wire.antennas > 1 for stage in plan.front)


def require_one_antenna(plan: Plan) -> None:
    if has_antennas(plan):
        raise LinksimError("it works with one antenna at each end; count this link's errors")


def combined_energy(plan: Plan, receiver: str) -> Combined | None:
    """For maximal-ratio and selection combining, Alamouti's code and zero forcing. Anything else has None."""
    moving = plan.front[-1].wire.moving_taps
    mixing = [stage for stage in plan.front if stage.traits.mixes_antennas and stage.rule != "train"]
    combining = (stage for stage in plan.backs[receiver] if stage.traits.mixes_antennas and not is_mixed(stage.wire))
    combiner = next((stage.block for stage in combining), None)
    if moving is None or moving.k_factors is None or moving.k_factors.any() or combiner is None:
        return None
    if not mixing or any(is_users(stage.block) for stage in mixing):
        return None
    (receive, transmit), channel = moving.antennas, mixing[-1].block.parameters
    streams = round(1 / mixing[0].block.rate)
    if not _stands_still(plan, channel.get("block_length"), is_paired=transmit > streams):
        return None
    ends = [_modes(channel.get("receive_correlation"), receive), _modes(channel.get("transmit_correlation"), transmit)]
    method = None if is_users(combiner) else combiner.parameters.get("method", "sum")
    is_plain = plan.is_flat and len(moving.shapes) == 1 and all(np.allclose(modes, 1) for modes in ends)
    if streams > 1:
        order = receive - transmit + 1
        return Combined(fading.equal_branches(order), order / transmit, True) if method == "zf" and is_plain else None
    if method == "selection":
        return Combined(fading.strongest_branch(receive), 1.0, True, method) if is_plain else None
    if method == "equal_gain" or (transmit > 1 and not plan.is_flat):
        return None
    shares = np.kron(np.kron(*ends), np.linalg.svd(moving.shapes, compute_uv=False) ** 2)
    shares = shares[shares > 1e-5 * shares.sum()]
    if np.allclose(shares, shares[0]):
        density = fading.equal_branches(len(shares))
    elif len(shares) <= _MOST_UNEQUAL_BRANCHES:
        density = fading.diversity(tuple(np.round(shares / shares.sum(), 9)))
    else:
        return None
    return Combined(density, receive, plan.is_flat and method is not None)


def _modes(correlation: Any, antennas: int) -> np.ndarray:
    """The eigenvalues of the antennas' correlation matrix."""
    return np.linalg.eigvalsh(correlation_root("correlation", correlation, antennas)) ** 2


def _stands_still(plan: Plan, block_length: int | None, is_paired: bool) -> bool:
    """Whether the gains hold for a pulse, and for both symbols of Alamouti's pair."""
    wire = plan.front[-1].wire
    if block_length is None:
        return not (is_paired and wire.doppler)
    has_waveform = any(not block.traits.mixes_antennas for block in wire.transmitter if block is not plan.modulator)
    splits_pairs = block_length % 2 or (wire.preamble + wire.signal_delay) % 2
    return not (has_waveform or (is_paired and splits_pairs))
