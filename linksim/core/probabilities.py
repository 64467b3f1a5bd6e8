"""What the forward-backward algorithms of equalizer and decoder share."""

import numpy as np

from linksim.kernels.jit import inlined

FLOOR = 1e-100  # Probabilities stop here, so that no product of three underflows. It caps LLRs at about 230.


@inlined
def normalize(values: np.ndarray) -> None:
    total = 0.0
    for value in values:
        total += value
    for index in range(len(values)):
        values[index] = max(values[index] * (1 / total), FLOOR)
