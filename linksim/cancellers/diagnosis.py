"""Telling double talk from a change of the echo path: Gustafsson's algorithm 6.1, with a long first window.

The canceller's weights are model 0. A second filter that never stops adapting gives model 1, which is frozen while
the two are compared. Losses on samples that a model has not seen take the place of the book's log det P. With V the
loss for each sample of the window, and v the variance that the past predicts, -2 log posterior for each sample is

    no change:    log v + V0 / v
    path change:  log V1 + 1 + margin
    double talk:  log V0 + 1 + margin, if V0 > v

Unlike in the book, a path change may raise the variance too: a long filter is far from settled within one window.
The margins stand for the priors, and are wide because speech is neither white nor Gaussian.
"""

from typing import Any

import numpy as np

from linksim.kernels.jit import kernel

NO_CHANGE, DOUBLE_TALK, PATH_CHANGE = 0, 1, 2
NO_ECHO = 3  # Users see this as no change.
TRIAL_BLOCKS = 4  # Model 1 is frozen for so many blocks. A block lasts about 16 ms.
DIAGNOSIS = np.dtype([(name, float) for name in ("old_loss", "new_loss", "noise", "leak", "echo")])
_CHANGE_MARGIN = 0.4
_TALK_MARGIN = 2.0  # V0 / v - log(V0 / v) - 1 reaches it at 6.5 dB.
_MEMORY = 0.9


def new_diagnosis() -> np.ndarray:
    return np.array([(0, 0, np.inf, 1, 0)], DIAGNOSIS)


@kernel
def diagnose(state: Any, old_loss: float, new_loss: float, echo: float, misalignment: float) -> int:
    """The verdict on a block, from the energies of both models' errors, the echo estimate and its known error."""
    old_loss += 1e-20
    state.old_loss = _MEMORY * state.old_loss + old_loss
    state.new_loss = _MEMORY * state.new_loss + new_loss + 1e-20
    state.echo = max(echo, 0.7 * state.echo) + 1e-30
    state.noise = min(state.noise * 1.01 + 1e-12 * state.echo, old_loss)
    if np.log(state.old_loss / state.new_loss) > _CHANGE_MARGIN:
        state.old_loss = state.new_loss
        state.leak = min(max(state.leak, old_loss / state.echo), 1.0)
        return PATH_CHANGE
    ratio = old_loss / (2 * state.noise + state.leak * state.echo + misalignment)
    is_talk = ratio > 1 and ratio - np.log(ratio) - 1 > _TALK_MARGIN
    if (
        state.echo > 4 * state.noise
    ):  # The share of the echo that is left: it follows a quantile, slowly in double talk.
        state.leak = min(max(state.leak * (1.01 if is_talk else 1.1 if ratio > 1 else 0.95), 1e-6), 10.0)
    return DOUBLE_TALK if is_talk else NO_CHANGE
