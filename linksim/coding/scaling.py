"""Bringing LLRs of any scale into the range that a decoder's arithmetic holds."""

import numpy as np

_LEAST, _MOST = 1e-6, 1e4


def at_usual_scale(llrs: np.ndarray) -> np.ndarray:
    """Words (count, bits) in double precision. One whose usual |LLR| is extreme is scaled to about 1.

    Only for decoders whose result does not depend on the scale. The factor is a power of two, so nothing is rounded.
    """
    llrs = llrs.astype(float)
    largest = np.abs(llrs).max(axis=1, initial=0)
    for word in np.flatnonzero((largest > _MOST) | ((largest > 0) & (largest < _LEAST))):
        # The lower quartile, since many of the bits may be known, and have LLRs far above the others.
        usual = np.quantile(np.abs(llrs[word, llrs[word] != 0]), 0.25, method="lower")
        if not _LEAST < usual < _MOST:
            with np.errstate(over="ignore"):
                llrs[word] = np.ldexp(llrs[word], -np.frexp(usual)[1])
    return np.clip(llrs, -1e12, 1e12)
