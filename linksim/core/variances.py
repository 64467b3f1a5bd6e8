"""The error variance of each symbol estimate, on its way from an equalizer to a soft demapper.

It travels beside the signal. The wire names the block that gives it, and what has happened to the signal since: a
block that rearranged it, whose copy the variances go through, or a `Carried` for a block that knows nothing of them.
"""

import copy
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from linksim.core.antennas import folded, unfolded
from linksim.core.errors import LinksimError


class Carried(NamedTuple):
    """v[n] becomes scale x v[n - delay] + floor."""

    delay: int = 0
    scale: float = 1.0
    floor: float = 0.0


class _Carrier:
    def __init__(self, change: Carried) -> None:
        self._change, self._held = change, np.ones((1, change.delay))

    def __call__(self, variances: np.ndarray) -> np.ndarray:
        held = np.broadcast_to(self._held, (len(variances), self._change.delay))
        given, self._held = np.split(np.hstack([held, variances]), [variances.shape[1]], axis=1)
        return self._change.scale * given + self._change.floor


def publish(block: Any, variances: np.ndarray | float, shape: tuple[int, ...]) -> None:
    """Offer the `variances` of the output, of `shape`, that `block` is about to return."""
    state = vars(block)
    state["_latest_variances"] = latest = folded(np.broadcast_to(variances, shape))
    for queue in state.get("_variance_queues", ()):
        queue.append(latest)


def _rearranged(feed: Callable[..., np.ndarray], block: Any, variances: np.ndarray) -> np.ndarray:
    return folded(feed(block, unfolded(variances, block._wire.antennas)))


class VarianceReader:
    """Made once the first of `blocks` has run its first chunk."""

    def __init__(self, blocks: Sequence[Any], feed: Callable[..., np.ndarray]) -> None:
        source, *others = blocks
        self._queue = [vars(source)["_latest_variances"]]
        vars(source).setdefault("_variance_queues", []).append(self._queue)
        self._others = [
            _Carrier(step) if isinstance(step, Carried) else partial(_rearranged, feed, copy.copy(step).reset())
            for step in others
        ]
        self._ready = self._queue[0][:, :0]

    def __call__(self, count: int) -> np.ndarray:
        """Of the next `count` samples: shape (streams, count), or (streams x antennas, count)."""
        parts = [self._ready] if self._ready.size else []
        for variances in self._queue:
            for step in self._others:
                variances = step(variances.astype(float))
            parts.append(variances)
        self._queue.clear()
        joined = parts[0] if len(parts) == 1 else np.concatenate(parts or [self._ready], axis=1)
        if joined.shape[1] < count:  # At the end of a stream, blocks are flushed with zeros.
            joined = np.pad(joined, ((0, 0), (0, count - joined.shape[1])), constant_values=1.0)
        self._ready = joined[:, count:]
        return joined[:, :count]


def latest_of(pieces: list[np.ndarray], streams: int, count: int) -> np.ndarray:
    """The last `count` columns of `pieces`, which are used up, with ones before them where there are too few."""
    joined = np.concatenate([np.ones((streams, count)), *pieces], axis=1)
    pieces.clear()
    return joined[:, joined.shape[1] - count :]


def has_published(block: Any) -> bool:
    return "_latest_variances" in vars(block)


def checked_variances(values: Any, shape: tuple[int, ...], label: str) -> np.ndarray:
    """The variances that a user's block returned beside estimates of `shape`."""
    try:
        variances = np.broadcast_to(values, shape)
    except ValueError:
        variances = np.array(np.nan)
    if variances.dtype.kind not in "iuf" or not (np.isfinite(variances) & (variances >= 0)).all():
        raise LinksimError(
            f"{label} returned a pair, whose second part must be error variances: real, finite, at least 0, "
            f"and of a shape that broadcasts to {shape}"
        )
    return variances
