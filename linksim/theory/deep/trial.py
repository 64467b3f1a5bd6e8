"""A link at one point, with each receiver's error rate found by the chosen method."""

import time
from typing import Any

import numpy as np

from linksim.core.errors import LinksimError
from linksim.link.bundle import pipelines_of
from linksim.link.corrections import Correction
from linksim.link.trial import COUNTING, IMPORTANCE, SEMI_ANALYTIC, Outcome, Trial
from linksim.link.witness import Witness
from linksim.theory.deep.bursts import chain_rates, needs_chain
from linksim.theory.deep.importance import TRIALS, sampler_for
from linksim.theory.deep.semi_analytic import exact_ber
from linksim.theory.diversity import require_one_antenna

_COUNTABLE = 1e-5  # Above this union bound, or this BER from the Markov chain, "auto" counts.


class DeepTrial(Trial):
    def __init__(self, inner: Trial, method: str, seed: int, receivers: list[str] | None) -> None:
        self.inner, self._seed, self.computed = inner, seed, {}
        self.receivers, self.bits, self.batch = receivers or inner.receivers, inner.bits, inner.batch
        self.notes, self.repeatable = inner.notes, inner.repeatable
        self._samplers: dict[str, Any] = {}
        self._code_rates: dict[str, dict[str, float]] = {}
        for pipeline in pipelines_of(inner):
            for name in (name for name in pipeline.receivers if name in self.receivers):
                for own in (SEMI_ANALYTIC, IMPORTANCE) if method == "auto" else (method,):
                    try:
                        require_one_antenna(pipeline.plan)
                        if own == SEMI_ANALYTIC and needs_chain(pipeline, name):
                            rates = chain_rates(pipeline, name)
                            if rates["ber"] < _COUNTABLE or method != "auto":
                                self.computed[name], self._code_rates[name] = rates.pop("ber"), rates
                        elif own == SEMI_ANALYTIC:
                            self.computed[name] = exact_ber(pipeline, name)
                        elif (sampler := sampler_for(pipeline, name)).bound < _COUNTABLE or method != "auto":
                            self._samplers[name] = sampler
                        break
                    except LinksimError as error:
                        if method != "auto":
                            remedy = 'method = "auto" takes what fits each receiver, and else counts'
                            raise LinksimError(
                                f"method = \"{method}\" does not fit '{name}': {error}. {remedy}"
                            ) from None
        if any(sampler.bound > 1e-3 for sampler in self._samplers.values()):
            self.notes.append("Above a BER of 1e-3 no few error events dominate, so counting gives safer intervals.")
        if len(self._samplers) + len(self.computed) == len(self.receivers):
            self.batch = 16
        self.release()

    def facts(self, receiver: str) -> dict[str, Any]:
        sampler = self._samplers.get(receiver)
        method = SEMI_ANALYTIC if receiver in self.computed else IMPORTANCE if sampler else COUNTING
        own = {"trial_bits": TRIALS * sampler.bits} if sampler else self._code_rates.get(receiver, {})
        return self.inner.facts(receiver) | {"method": method} | own

    def witness(self, receiver: str) -> Witness | None:
        return self.inner.witness(receiver)

    def corrections(self, receiver: str) -> list[Correction]:
        return self.inner.corrections(receiver)

    def run_batch(self, first_frame: int, outcomes: dict[str, Outcome]) -> None:
        if counted := {name: outcome for name, outcome in outcomes.items() if name not in self._samplers}:
            self.inner.run_batch(first_frame, counted)
        for name in outcomes.keys() & self._samplers.keys():
            started, sampler = time.perf_counter(), self._samplers[name]
            frames = [sampler(np.random.default_rng([self._seed, first_frame + frame])) for frame in range(self.batch)]
            rows = [(errors.sum(), errors @ weights / (TRIALS * sampler.bits)) for errors, weights in frames]
            outcomes[name].counts.append(np.array(rows, float).T)
            outcomes[name].seconds += time.perf_counter() - started

    def release(self) -> None:
        self.inner.release()
