"""The base of what finds timing or phase."""

from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.traits import SYMBOLS, Traits


class Synchronizer(Role):
    """Follows the carrier's phase or the symbols' timing, on one sample for each symbol unless `traits` differ.

    What it leaves open, a delay or a rotation that maps the constellation onto itself, is found from the training
    symbols. With none, the link resolves it once for each frame, and the results say so.

    >>> class FourthPower(ls.Synchronizer):
    ...     def process(self, signal):
    ...         return signal * np.exp(-0.25j * np.angle(-np.mean(signal**4, axis=1, keepdims=True)))
    >>> link = ls.Link(ls.PSK(4), ls.CarrierOffset(phase_deg=70) >> ls.AWGN(), FourthPower(), training=64)
    >>> ls.sweep(link, ebn0_db=14, stop={"max_bits": 1e5}).rows[0]["bit_errors"]
    0
    """

    takes = SAMPLES
    traits = Traits(place="receiver", needs=(SYMBOLS,), blind=True)
