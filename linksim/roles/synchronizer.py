"""The base of what finds timing or phase."""

from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.traits import SYMBOLS, Traits


class Synchronizer(Role):
    """The base class of blocks that recover the carrier's phase or the symbol timing.

    By default it gets samples (streams, time) at one sample for each symbol; set `traits` to change that.

    A synchronizer may leave an ambiguity: a delay, or a rotation that maps the constellation onto itself. The link
    resolves that from the training symbols. With no training it uses the sent symbols, once for each frame, and the
    results say so.

    >>> class FourthPower(ls.Synchronizer):
    ...     def process(self, signal):
    ...         return signal * np.exp(-0.25j * np.angle(-np.mean(signal**4, axis=1, keepdims=True)))
    >>> link = ls.Link(ls.PSK(4), ls.CarrierOffset(phase_deg=70) >> ls.AWGN(), FourthPower(), training=64)
    >>> ls.sweep(link, ebn0_db=14, stop={"max_bits": 1e5}).rows[0]["bit_errors"]
    0
    """

    takes = SAMPLES
    traits = Traits(place="receiver", needs=(SYMBOLS,), blind=True)
