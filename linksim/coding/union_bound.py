"""The union bound on a convolutional code's bit error rate."""

import numpy as np
from scipy import special

from linksim.coding.convolutional import Convolutional, structure_of
from linksim.coding.trellis import distance_spectrum

_MOST_STATES = 256
_spectra: dict[str, tuple[np.ndarray, np.ndarray] | None] = {}  # The points of a sweep share their code.


def union_bound(code: Convolutional, coded_bit_db: np.ndarray, is_soft: bool) -> np.ndarray | None:
    """sum_d c_d P(d) over 24 distances, for antipodal bits in white noise at Ec/N0 `coded_bit_db`; at most 1/2."""
    if structure_of(code) is None:
        return None
    settings = repr([code.generators, code.feedback, code.puncture])
    if settings not in _spectra and len(code._trellis.next_states) <= _MOST_STATES:
        _spectra[settings] = distance_spectrum(code._trellis, code._kept)
    if (spectrum := _spectra.get(settings)) is None:
        return None
    (distances, errors), ratio = spectrum, 10 ** (np.asarray(coded_bit_db)[..., None] / 10)
    if is_soft:
        pairwise = special.ndtr(-np.sqrt(2 * distances * ratio))
    else:  # Ties count half, which makes an even distance as good as the odd one below it.
        odd = distances - 1 + distances % 2
        pairwise = special.bdtrc(odd // 2, odd, special.ndtr(-np.sqrt(2 * ratio)))
    return np.minimum(pairwise @ errors, 0.5)
