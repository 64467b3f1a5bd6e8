"""Whether stored counts still hold: a user's code may do something else now, and so may linksim."""

import hashlib
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from linksim.experiment.rows import Row
from linksim.io.file_names import names_a_file, split_name
from linksim.link.corrections import current_revision
from linksim.link.trial import COUNTING, Trial
from linksim.link.witness import first_difference

_REPLAYED_BITS = 1 << 19  # Of a row that has no witness.
_SIGMAS = 6


def evidence_of(trial: Trial, receiver: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """What is stored beside a row, for a later run to judge it by. `values` are those of its axes."""
    found = {"witness": trial.witness(receiver) if trial.repeatable else None, "files": _file_digests(values)}
    return {"revision": current_revision()} | {key: value for key, value in found.items() if value}


def _file_digests(values: Mapping[str, Any]) -> dict[str, str]:
    """A row knows a file on an axis by its name alone."""
    return {axis: digest for axis, value in values.items() if (digest := _digest(value))}


def _digest(value: Any) -> str:
    """Of the file that `value` names, or of all in a list."""
    if isinstance(value, list | tuple):
        return "".join(map(_digest, value))
    if (isinstance(value, os.PathLike) or names_a_file(value)) and (path := split_name(value)[0]).is_file():
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    return ""


def changed_file(trial: Trial, row: Row, evidence: Mapping[str, Any], values: Mapping[str, Any]) -> str:
    """The file on an axis that no longer holds what it held for `row`, if any."""
    for axis, digest in _file_digests(values).items():
        if "files" in evidence:
            is_same = evidence["files"].get(axis) == digest
        else:
            is_same = row["method"] == COUNTING and (not row["frames"] or _replay_agrees(trial, row, is_thorough=True))
        if not is_same:
            return str(values[axis])
    return ""


def later_correction(trial: Trial, receiver: str, evidence: Mapping[str, Any]) -> str:
    """What linksim has changed about this receiver since its row was counted, if anything."""
    changes = [own.change for own in trial.corrections(receiver) if own.revision > evidence.get("revision", 0)]
    return ", and ".join(changes)


def changed_behaviour(trial: Trial, row: Row, evidence: Mapping[str, Any]) -> str:
    """How a user's code shows that it no longer does what it did for `row`; empty if it does, or if there is none."""
    witness = trial.witness(row["receiver"])
    if witness is None:
        return ""
    if "witness" in evidence and (place := first_difference(evidence["witness"], witness)):
        return f"{place} gives another output for a stored frame"
    if row["method"] != COUNTING or not row["frames"]:
        return ""
    agrees = _replay_agrees(trial, row, is_thorough="witness" not in evidence)
    return "" if agrees else f"stored frames of '{row['receiver']}' give other errors"


def _replay_agrees(trial: Trial, row: Row, is_thorough: bool) -> bool:
    """Run the first frames again, and some that had errors. Those show a change in what happens only rarely."""
    failed, batch = row["failed_frames"], trial.batch
    head = range(0, min(row["frames"], max(_REPLAYED_BITS // trial.bits, 1)), batch) if is_thorough else range(0)
    errors: dict[int, int] = {}
    for first in dict.fromkeys([*head, *(frame - frame % batch for frame in failed[: None if is_thorough else 2])]):
        outcome = trial.run(first, 1, [row["receiver"]])[row["receiver"]]
        if outcome.divergence:
            return False
        errors |= dict(zip(range(first, row["frames"]), outcome.counts[0][0].tolist(), strict=False))
    if trial.repeatable:
        is_complete = len(failed) == row["frame_errors"]
        if any(
            bool(count) != (frame in failed) for frame, count in errors.items() if is_complete or frame <= failed[-1]
        ):
            return False
        if len(errors) == row["frames"]:
            counts = list(errors.values())
            return (sum(counts), sum(count**2 for count in counts)) == (row["bit_errors"], row["bit_errors_squared"])
    return not head or _is_plausible(
        np.array([count for frame, count in errors.items() if frame < head[-1] + batch]), row
    )


def _is_plausible(errors: np.ndarray, row: Row) -> bool:
    """Whether frames with these `errors` could come from the link that gave `row`."""
    mean = row["bit_errors"] / row["frames"]
    variance = max(row["bit_errors_squared"] / row["frames"] - mean**2, errors.var(), mean)
    return abs(errors.mean() - mean) <= _SIGMAS * math.sqrt(variance * (1 / len(errors) + 1 / row["frames"]))
