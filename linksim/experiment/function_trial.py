"""A user's own simulation function as the thing that a sweep runs."""

import inspect
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from linksim.core.errors import LinksimError, blaming_user_code, brief, match_name
from linksim.core.signals import BITS, as_signal
from linksim.link.counting import count_errors
from linksim.link.link import check_receiver_name
from linksim.link.trial import Outcome, Trial
from linksim.link.witness import Witness, signature


class FunctionTrial(Trial):
    """Calls `function(**values, rng=...)` once for each frame; it returns (sent, received)."""

    batch = 1

    def __init__(self, function: Callable[..., Any], values: Mapping[str, Any], seed: int) -> None:
        self._function, self._values, self._seed = function, dict(values), seed
        self._label = getattr(function, "__name__", "the function").strip("<>")
        arguments = inspect.signature(function).parameters
        takes_anything = any(item.kind is item.VAR_KEYWORD for item in arguments.values())
        self._takes_rng = "rng" in arguments
        if not takes_anything:
            self._values = {match_name(f"argument of {self._label}", key, arguments): v for key, v in values.items()}
        sent, received = self._call(0)
        self.bits, self.receivers = sent.size, [check_receiver_name(name) for name in received]
        if not self.bits:
            raise LinksimError(f"{self._label} returned no bits; return at least one in each call")
        self.notes = []
        sent_again, received_again = self._call(0)
        pairs = [(sent, sent_again), *((bits, received_again.get(name, ())) for name, bits in received.items())]
        self.note_if_unrepeatable(all(np.array_equal(*pair) for pair in pairs))

        self._witnesses = {name: {self._label: signature(sent + 2 * bits)} for name, bits in received.items()}

    def witness(self, receiver: str) -> Witness | None:
        return self._witnesses[receiver]

    def run_batch(self, first_frame: int, outcomes: dict[str, Outcome]) -> None:
        started = time.perf_counter()
        sent, received = self._call(first_frame)
        if sent.size != self.bits or list(received) != self.receivers:
            raise LinksimError(
                f"{self._label} must return the same receivers and number of bits in every call at one point"
            )
        for name, outcome in outcomes.items():
            outcome.counts.append(count_errors(sent, received[name], self.bits, 1))
            outcome.seconds += time.perf_counter() - started

    def _call(self, frame: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        random = {"rng": np.random.default_rng([self._seed, frame])} if self._takes_rng else {}
        with blaming_user_code(self._label):
            result = self._function(**self._values, **random)
        if not (isinstance(result, tuple | list) and len(result) == 2):
            raise LinksimError(f"{self._label} must return (sent bits, received bits), not {brief(result)}")
        sent = self._as_bits(result[0], "sent")
        named = result[1] if isinstance(result[1], Mapping) else {self._label: result[1]}
        received = {name: self._as_bits(bits, "received") for name, bits in named.items()}
        for bits in received.values():
            if bits.size != sent.size:
                raise LinksimError(f"{self._label} sent {sent.size} bits but received {bits.size}; return equally many")
        return sent, received

    def _as_bits(self, values: Any, which: str) -> np.ndarray:
        return as_signal(values, BITS, f"what {self._label} {which}").reshape(1, -1)
