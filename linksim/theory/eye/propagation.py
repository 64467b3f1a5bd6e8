"""A DFE's error propagation as a Markov chain, whose state is the pattern of its latest errors."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from linksim.core.errors import LinksimError
from linksim.theory.eye.belief import Belief, Predictor
from linksim.theory.eye.sampling import Slicer, bit_errors

MOST_STATES = 400
_CORRELATED_MEMORY = 3  # Errors older than the DFE's taps still tell of a correlated disturbance.
_LEAST_SHARE = 1e-8  # A pattern that fewer of the bursts reach gets no state of its own.
_MOST_WORK = 5e10  # The word's length times the errors that it corrects times the states squared.

# Each error is the decided level's index minus the sent one's. The latest is first, and the oldest is not zero.
Pattern = tuple[int, ...]


class CodewordErrors(NamedTuple):
    """What a decoder leaves that corrects up to a number of symbols, and passes other words on unchanged."""

    codeword_error_ratio: float
    ber: float


@dataclass(frozen=True)
class ErrorChain:
    """Each matrix is (state, next state), for one symbol. State 0 has no error in its memory."""

    right: np.ndarray  # The probability of the step with a right symbol.
    wrong: np.ndarray  # The same with a wrong one.
    wrong_bits: np.ndarray  # `wrong` times the bits that are wrong.
    bits_per_symbol: int

    @cached_property
    def stationary(self) -> np.ndarray:
        """The probability of each state, from its visits between two visits to state 0."""
        steps = self.right + self.wrong
        leaving = steps[0, 1:].sum()
        if not leaving:
            return np.eye(len(steps))[0]
        visits = np.linalg.solve(np.eye(len(steps) - 1) - steps[1:, 1:].T, steps[0, 1:] / leaving)
        shares = np.concatenate([[1], leaving * np.maximum(visits, 0)])
        return shares / shares.sum()

    @property
    def ser(self) -> float:
        """The symbol error ratio."""
        return float(self.stationary @ self.wrong.sum(axis=1))

    @property
    def ber(self) -> float:
        """The bit error ratio, with Gray labels."""
        return float(self.stationary @ self.wrong_bits.sum(axis=1)) / self.bits_per_symbol

    def burst_lengths(self, longest: int = 64) -> np.ndarray:
        """The share of the runs of wrong symbols that have the length 1, 2 and so on. All are 0 without errors."""
        reached, shares = self.stationary @ self.right @ self.wrong, np.zeros(longest)
        if runs := reached.sum():
            for index in range(longest):
                shares[index] = reached @ self.right.sum(axis=1) / runs
                reached = reached @ self.wrong
        return shares

    def after_code(self, n: int, correctable: int, symbol_bits: int, interleaving: int = 1) -> CodewordErrors:
        """For words of `n` symbols of `symbol_bits` bits, of which `interleaving` take turns symbol by symbol."""
        if symbol_bits % self.bits_per_symbol:
            raise LinksimError(
                f"a code symbol of {symbol_bits} bits is no whole number of symbols of {self.bits_per_symbol} bits"
            )
        if n * (correctable + 2) * max(len(self.right), 30) ** 2 > _MOST_WORK:
            raise LinksimError(f"a word of {n} symbols that corrects {correctable} is too long to compute")
        clean, hit, bits = self._code_symbol(symbol_bits // self.bits_per_symbol, interleaving)
        # Row j is for j wrong symbols so far, and the last row for all words that fail.
        chances, wrong_bits = np.zeros((2, correctable + 2, len(clean)))
        chances[0] = self.stationary
        for _ in range(n):
            wrong_bits = wrong_bits @ clean + _one_more(wrong_bits @ hit + chances @ bits)
            chances = chances @ clean + _one_more(chances @ hit)
            _flush(chances, wrong_bits)
        return CodewordErrors(min(float(chances[-1].sum()), 1.0), float(wrong_bits[-1].sum()) / (n * symbol_bits))

    def _code_symbol(self, symbols: int, interleaving: int) -> list[np.ndarray]:
        """`right`, `wrong` and `wrong_bits` from one symbol of a word to its next."""
        step, clean = self.right + self.wrong, np.eye(len(self.right))
        hit, bits = np.zeros((2, *step.shape))
        for _ in range(symbols):
            bits = bits @ step + (clean + hit) @ self.wrong_bits
            clean, hit = clean @ self.right, hit @ step + clean @ self.wrong
            _flush(clean, hit, bits)
        others = np.linalg.matrix_power(step, symbols * (interleaving - 1))
        matrices = [matrix @ others for matrix in (clean, hit, bits)]
        _flush(*matrices)
        return matrices


def _one_more(rows: np.ndarray) -> np.ndarray:
    moved = np.vstack([np.zeros_like(rows[:1]), rows[:-1]])
    moved[-1] += rows[-1]
    return moved


def _flush(*arrays: np.ndarray) -> None:
    """Products of smaller numbers would be subnormal, which is very slow."""
    for array in arrays:
        array[array < 1e-150] = 0


def error_chain(slicer: Slicer, dfe_taps: Sequence[float] | np.ndarray = (), *, precoded: bool = False) -> ErrorChain:
    """The chain of a DFE in front of `slicer`. `precoded` is 1/(1+D) precoding, modulo the number of levels.

    `dfe_taps` are relative to the main cursor. The likeliest `MOST_STATES` patterns of errors are the states, and any
    other pattern forgets its oldest errors. The chain is exact if the disturbance is independent from symbol to symbol.
    """
    order, predictor = len(slicer.centres), Predictor(slicer)
    feedback = -np.asarray(dfe_taps, float) * (slicer.centres[1] - slicer.centres[0])
    memory = max(len(feedback), 1) + _CORRELATED_MEMORY * predictor.is_correlated
    chances = _explore(predictor, np.pad(feedback, (0, memory - len(feedback))), _LEAST_SHARE)
    if predictor.is_correlated:
        # A burst starts only after right decisions, which make an error less likely. Without feedback, the error
        # ratio is known, and that tells by how much.
        plain = _explore(predictor, np.zeros(memory), 1e-3) if feedback.any() else chances
        known = 2 * plain[()][: order - 1].sum()
        for _ in range(4 if known else 0):
            starts = plain[()] * known / _chain_of(plain, order, memory, False).ser
            starts[order - 1] = max(1 - 2 * starts[: order - 1].sum(), 0)
            plain[()] = chances[()] = starts / starts.sum()
    return _chain_of(chances, order, memory, precoded)


def _explore(predictor: Predictor, feedback: np.ndarray, least_share: float) -> dict[Pattern, np.ndarray]:
    """The likeliest patterns, each with the probability of every next error. `feedback` is what each error adds."""
    chances: dict[Pattern, np.ndarray] = {}
    # A pattern takes the belief of the likeliest way to it, which is worked out only if the pattern is kept.
    ways: dict[Pattern, tuple[Belief, float, np.ndarray]] = {}
    waiting: list[tuple[float, Pattern, Pattern]] = [(-1.0, (), ())]
    while waiting and len(chances) < MOST_STATES:
        share, pattern, before = heapq.heappop(waiting)
        if pattern in chances:
            continue
        belief = predictor.after(*ways[before], pattern[0]) if pattern else predictor.ignorance
        offset = float(feedback[: len(pattern)] @ pattern)
        decisions = predictor.decisions(belief, offset)
        ways[pattern], errors = (belief, offset, decisions), range(1 - len(decisions), len(decisions))
        chances[pattern] = own = np.array([np.trace(decisions, error) for error in errors])
        # The shares are of all bursts, so they do not depend on how rarely one starts.
        scale = -share if pattern else 1 / max(own[: len(decisions) - 1].sum() * 2, 1e-300)
        for error, chance in zip(errors, own * scale, strict=True):
            if chance > least_share:
                heapq.heappush(waiting, (-chance, _trimmed((error, *pattern)[: len(feedback)]), pattern))
    return chances


def _trimmed(pattern: Pattern) -> Pattern:
    while pattern and not pattern[-1]:
        pattern = pattern[:-1]
    return pattern


def _chain_of(chances: dict[Pattern, np.ndarray], order: int, memory: int, precoded: bool) -> ErrorChain:
    states = {pattern: index for index, pattern in enumerate(chances)}
    right, wrong, wrong_bits = np.zeros((3, len(states), len(states)))
    distances, sent = bit_errors(order), np.arange(order)
    cyclic = [distances[sent, (sent + error) % order].mean() for error in range(order)]
    direct = [np.diagonal(distances, error).mean() for error in range(order)]
    for pattern, state in states.items():
        for error, chance in enumerate(chances[pattern], 1 - order):
            following = (error, *pattern)[:memory]
            while following not in states:
                following = following[:-1]
            bits = cyclic[(error + sum(pattern[:1])) % order] if precoded else direct[abs(error)]
            (wrong if bits else right)[state, states[following]] += chance
            wrong_bits[state, states[following]] += chance * bits
    return ErrorChain(right, wrong, wrong_bits, order.bit_length() - 1)
