"""Sound settings for each equalizer family on one channel."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from equalizers.design import errors_by_delay
from linksim.core.block import Block
from linksim.core.errors import LinksimError, brief
from linksim.core.function import as_block
from linksim.experiment.catalog import make_block
from linksim.link.description import describe_block
from linksim.link.link import check_receiver_name
from linksim.modem.modulator import Modulator

_LENGTHS = (3, 5, 7, 11, 15, 21, 31, 45, 63)
_SLACK_DB = 0.15  # The shortest filter is taken whose mean square error is within this of the longest one's.
_MOST_BRANCHES = {"mlse": 1 << 12, "bcjr": 1 << 8, "per_survivor": 1 << 8}


class Candidate(NamedTuple):
    """One family's entry in an experiment file, and the training that is ample for it."""

    name: str
    entry: dict[str, Any]
    training: int
    block: Block | None = None  # A user's own block, which may not be importable by the name in its entry.
    then: tuple[dict[str, Any], ...] = ()  # The entries of the blocks after it.
    payload: int = 0  # The fewest symbols in a frame, besides the training.


def candidates(taps: np.ndarray, modulator: Modulator, allowed_noise: float) -> tuple[list[Candidate], list[str]]:
    """The families that fit, and notes on those that do not. The true taps only set their lengths and steps.

    `allowed_noise` is the variance, on unit symbols without interference, at which the target is just met.
    """
    main, order, power = int(np.argmax(np.abs(taps))), len(modulator.points), float(np.sum(np.abs(taps) ** 2))
    feedback = max(len(taps) - 1, 1)
    length, delay = _size(taps, allowed_noise, 0)
    forward, feedback_delay = _size(taps, allowed_noise, feedback)
    linear = {"block": "linear", "length": length, "decision_delay": max(delay - main, 0)}
    dfe = {"block": "dfe", "forward": forward, "feedback": feedback, "decision_delay": max(feedback_delay - main, 0)}
    # For LMS, a misadjustment of 2.5%. A DFE's two filters share one step, so its input is brought to unit power.
    linear_lms = {"rule": "lms", "step": float(f"{0.05 / length / power:.2g}")}
    dfe_lms = {"rule": "lms", "step": float(f"{0.05 / (forward + feedback):.2g}"), "normalize": True}
    estimated, ample = {"channel": "estimated"}, max(1000, 40 * len(taps))
    blind = {"block": "linear", "length": min(max(length, 7), 31)}
    found = [
        Candidate("none", {"block": "one_tap"}, 0),
        Candidate("zero forcing", {"block": "zero_forcing", "length": length, **estimated}, ample),
        Candidate("MMSE", {"block": "mmse", "length": length, **estimated}, ample),
        Candidate("least squares", {"block": "least_squares", "length": length}, 2 * ample),
        Candidate("LMS linear", linear | linear_lms, 32_000),
        Candidate("RLS linear", linear | {"rule": "rls"}, ample),
        Candidate("MMSE-DFE", {"block": "mmse_dfe", "forward": forward, "feedback": feedback, **estimated}, ample),
        Candidate("LMS DFE", dfe | dfe_lms, 32_000),
        Candidate("RLS DFE", dfe | {"rule": "rls"}, ample),
        Candidate("blind CMA", blind | {"rule": "cma"}, 32_000),
        Candidate("blind multimodulus", blind | {"rule": "multimodulus"}, 32_000),
    ]
    too_large = []
    for name, block in (("MLSE", "mlse"), ("BCJR", "bcjr"), ("per-survivor", "per_survivor")):
        if order ** len(taps) <= _MOST_BRANCHES[block]:
            found.append(Candidate(name, {"block": block, **estimated}, ample))
        else:
            too_large.append(name)
    if "MLSE" in too_large:

        def sized(memory: int) -> tuple[int, int]:
            length, delay = _size(taps, allowed_noise, memory)
            return length, min(max(delay - main, 0), length - 1)

        found += shortened_mlse(modulator, sized)
    if order ** (len(taps) - 1) > 16 and order <= 64:
        memory = max(4 // modulator.bits_per_symbol, 1)
        found.append(Candidate("reduced-state", {"block": "reduced_state", "memory": memory, **estimated}, ample))
    if len(taps) > 1:
        found.append(Candidate("M-algorithm", {"block": "m_algorithm", "survivors": 8, **estimated}, ample))
    if order <= 4 and len(taps) <= 5:
        found.append(Candidate("blind filter bank", {"block": "filter_bank", "survivors": 16}, 250))
    else:
        too_large.append("the blind filter bank")
    return found, [f"Left out as too slow on this channel: {', '.join(too_large)}."] if too_large else []


def shortened_mlse(modulator: Modulator, sized: Callable[[int], tuple[int, int]]) -> list[Candidate]:
    """MLSE with about 16 states behind a filter, if it fits. `sized(memory)` is the filter's length and delay."""
    if len(modulator.points) ** 2 > _MOST_BRANCHES["mlse"]:
        return []
    memory = max(4 // modulator.bits_per_symbol, 1)
    length, delay = sized(memory)
    estimated = {"channel": "estimated"}
    entry = {"block": "shortening_filter", "length": length, "memory": memory, "decision_delay": delay, **estimated}
    return [Candidate("shortened MLSE", entry, max(1000, 40 * length), then=({"block": "mlse", **estimated},))]


def _size(taps: np.ndarray, allowed_noise: float, feedback: int) -> tuple[int, int]:
    """The shortest forward length that is nearly as good as the longest, and its best decision delay.

    Lengths are compared by their Wiener error, at the most noise with which the longest still meets the target.
    """
    noise = np.array([allowed_noise * np.sum(np.abs(taps) ** 2)])
    for _ in range(20):
        if errors_by_delay(taps[None], noise, _LENGTHS[-1], feedback).min() < allowed_noise / (1 + allowed_noise):
            break
        noise /= math.sqrt(2)
    curves = {length: errors_by_delay(taps[None], noise, length, feedback)[0] for length in _LENGTHS}
    good_enough = curves[_LENGTHS[-1]].min() * 10 ** (_SLACK_DB / 10)
    length = next(length for length, errors in curves.items() if errors.min() <= good_enough)
    return length, int(np.argmin(np.round(np.log(curves[length]), 5)))


def own_candidates(equalizers: Any, taken: list[str]) -> list[Candidate]:
    """A user's blocks or functions, alone, in a list or by name. Those that learn get the most training of any."""
    listed = equalizers if isinstance(equalizers, list | tuple) else [] if equalizers is None else [equalizers]
    found: list[Candidate] = []
    for name, thing in equalizers.items() if isinstance(equalizers, Mapping) else ((None, own) for own in listed):
        block = make_block(thing, Path()) if isinstance(thing, str | Mapping) else as_block(thing)
        name = check_receiver_name(block.label if name is None else name)
        if name in (*taken, *(other.name for other in found)):
            raise LinksimError(f"two equalizers are called {brief(name)}; rename yours, or give a dictionary of names")
        is_told = bool({"taps", "moving_taps"} & set(block.ports)) or hasattr(block, "fit")
        learns = "training" in block.ports or not is_told
        found.append(Candidate(name, describe_block(block), 32_000 if learns else 0, block))
    return found
