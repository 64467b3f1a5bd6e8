"""The BCJR algorithm on a code's trellis, in probabilities."""

import numpy as np

from linksim.coding.trellis import Trellis
from linksim.core.errors import LinksimError
from linksim.core.probabilities import normalize
from linksim.kernels.jit import inlined, kernel

MAX_NODES = 1 << 25
_LARGEST_LLR = 40.0


def check_size(trellis: Trellis, steps: int) -> None:
    if steps * len(trellis.next_states) > MAX_NODES:
        raise LinksimError(
            "a word's steps times the code's states exceed the limit of 2^25; give the code a shorter length"
        )


def forward_backward(trellis: Trellis, llrs: np.ndarray, best_only: bool = False) -> tuple[np.ndarray, ...]:
    """From the outputs' LLRs (words, steps x outputs): the inputs' LLRs, and the outputs' extrinsic ones.

    Words end in state 0. With `best_only`, sums become maxima, and the signs are those of the Viterbi algorithm.
    """
    steps, states = llrs.shape[1] // trellis.output_bits, len(trellis.next_states)
    check_size(trellis, steps)
    llrs = np.ascontiguousarray(np.clip(llrs, -_LARGEST_LLR, _LARGEST_LLR), float)
    inputs, outputs = (
        np.empty((len(llrs), steps, trellis.input_bits)),
        np.empty((len(llrs), steps, trellis.output_bits)),
    )
    scratch = (
        np.empty((steps + 1, states)),
        np.empty((2, states)),
        np.empty((steps, 1 << trellis.output_bits)),
        np.empty((2, 1 << max(trellis.input_bits, trellis.output_bits))),
    )
    _run(np.exp(-llrs), trellis.next_states, trellis.outputs, best_only, scratch, inputs, outputs)
    return np.log(inputs).reshape(len(llrs), -1), np.log(outputs).reshape(len(llrs), -1) - llrs


@inlined
def _join(total: float, term: float, best_only: bool) -> float:
    return max(total, term) if best_only else total + term


@inlined
def _odds(by_pattern: np.ndarray, best_only: bool, odds: np.ndarray) -> None:
    for place in range(len(odds)):
        zero = one = 1e-290
        for pattern in range(1 << len(odds)):
            if (pattern >> (len(odds) - 1 - place)) & 1:
                one = _join(one, by_pattern[pattern], best_only)
            else:
                zero = _join(zero, by_pattern[pattern], best_only)
        odds[place] = min(max(zero / one, 1e-80), 1e80)


@kernel
def _run(
    ratios: np.ndarray,
    next_states: np.ndarray,
    patterns: np.ndarray,
    best_only: bool,
    scratch: tuple,
    inputs: np.ndarray,
    outputs: np.ndarray,
) -> None:
    """`ratios` are P(1) / P(0); `inputs` and `outputs` get P(0) / P(1)."""
    (forward, backward, branches, sums), (states, choices), (_, steps, width) = (
        scratch,
        next_states.shape,
        outputs.shape,
    )
    for word in range(len(ratios)):
        for state in range(states):
            forward[0, state] = 0.0 if state else 1.0
            backward[steps & 1, state] = 0.0 if state else 1.0
        for step in range(steps):
            branches[step, 0] = 1
            for place in range(width):
                ratio = ratios[word, (step + 1) * width - 1 - place]
                for pattern in range(1 << place):
                    branches[step, pattern + (1 << place)] = branches[step, pattern] * min(ratio, 1.0)
                    branches[step, pattern] /= max(ratio, 1.0)
            later = forward[step + 1]
            for state in range(states):
                later[state] = 0
            for state in range(states):
                for choice in range(choices):
                    target, term = (
                        next_states[state, choice],
                        forward[step, state] * branches[step, patterns[state, choice]],
                    )
                    later[target] = _join(later[target], term, best_only)
            normalize(later)
        for step in range(steps - 1, -1, -1):
            later, earlier = backward[(step + 1) & 1], backward[step & 1]
            for pattern in range(sums.shape[1]):
                sums[0, pattern] = sums[1, pattern] = 0
            for state in range(states):
                total = 0.0
                for choice in range(choices):
                    pattern = patterns[state, choice]
                    onward = branches[step, pattern] * later[next_states[state, choice]]
                    total, through = _join(total, onward, best_only), onward * forward[step, state]
                    sums[0, choice] = _join(sums[0, choice], through, best_only)
                    sums[1, pattern] = _join(sums[1, pattern], through, best_only)
                earlier[state] = total
            normalize(earlier)
            _odds(sums[0], best_only, inputs[word, step])
            _odds(sums[1], best_only, outputs[word, step])
