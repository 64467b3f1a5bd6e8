"""Which ports of a network are the two ends of a differential pair."""

import re
from typing import Any

import numpy as np

from channels.frequency_grid import windowed_response
from linksim.core.errors import LinksimError, brief

PORTS = "the ports from 1, as [in+, in-, out+, out-] or [in, out]"
_REMEDY = "give port_order as [in+, in-, out+, out-], which is [1, 3, 2, 4] or [1, 2, 3, 4] in most files"
# Four ports can be joined two by two in three ways, each named here by the partner of port 1.
_JOINS = {2: ((0, 1), (2, 3)), 3: ((0, 2), (1, 3)), 4: ((0, 3), (1, 2))}
# For each way that the lines may run: the usual order, and the one with the second line turned round.
_THROUGH_ORDERS = {2: ((1, 3, 2, 4), (1, 4, 2, 3)), 3: ((1, 2, 3, 4), (1, 4, 3, 2)), 4: ((1, 2, 4, 3), (1, 3, 4, 2))}
_PAIR_ORDERS = {2: (1, 2, 3, 4), 3: (1, 3, 2, 4), 4: (1, 4, 2, 3)}


def parse_ports(value: Any) -> tuple[int, ...]:
    """Ports from a list, or from text such as "1,3,2,4" or "13->24"."""
    ports = value.tolist() if isinstance(value, np.ndarray) else value
    if isinstance(value, str):
        words = re.findall(r"[0-9]{1,3}", value)
        ports = [int(word) for word in (words if len(words) == 4 else "".join(words))]
    is_valid = isinstance(ports, list | tuple) and all(type(port) is int and port > 0 for port in ports)
    if not (is_valid and len(ports) in (2, 4) and len(set(ports)) == len(ports)):
        raise LinksimError(f"expected {PORTS}, all different, not {brief(value)}")
    return tuple(ports)


def found_order(frequencies_hz: np.ndarray, s: np.ndarray) -> tuple[int, ...]:
    """The order (in+, in-, out+, out-) that four single-ended ports show, or an error if they show none."""
    low = s[: max(3, np.searchsorted(frequencies_hz, frequencies_hz[-1] / 200))]
    at_low = {partner: _strength(low, partner) for partner in _JOINS}
    second, best = sorted(at_low, key=at_low.__getitem__)[1:]
    # Coupling within a pair is about as strong as the reflections. A through path is far stronger.
    if at_low[best] > min(0.5, max(3 * _reflection(low), 0.05)) and at_low[best] > 2 * at_low[second]:
        return _through_order(frequencies_hz, s, best)
    overall = {partner: _strength(s, partner) for partner in _JOINS}
    weakest, second, best = sorted(overall, key=overall.__getitem__)
    # Some crosstalk files have zeros for everything but the crosstalk.
    if overall[second] < 1e-9 * overall[best] and not _reflection(s) > overall[best] / 3:
        return _THROUGH_ORDERS[best][0]
    if overall[weakest] < 1e-9 * overall[second]:
        return _PAIR_ORDERS[weakest]
    # In a crosstalk file, nothing is coupled as tightly as the two legs of each pair.
    if overall[best] > 1.5 * overall[second] and at_low[best] == max(at_low.values()):
        return _PAIR_ORDERS[best]
    raise LinksimError(f"its data do not show which ports form the pairs; {_REMEDY}")


def _strength(s: np.ndarray, partner: int) -> float:
    """The RMS transmission of the weaker of the two joins, in its stronger direction."""
    rms = np.sqrt(np.mean(np.abs(s) ** 2, axis=0))
    return float(min(max(rms[one, other], rms[other, one]) for one, other in _JOINS[partner]))


def _reflection(s: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.abs(np.diagonal(s, axis1=1, axis2=2)) ** 2)))


def _through_order(frequencies_hz: np.ndarray, s: np.ndarray, far_end: int) -> tuple[int, ...]:
    """Port 1's neighbour is the port at which its signal shows before it has reached the far end."""
    usual, turned = _THROUGH_ORDERS[far_end]
    through, *coupled = (
        windowed_response(frequencies_hz, s[:, port - 1, 0])[0] for port in (far_end, usual[1], turned[1])
    )
    early = int(np.argmax(np.abs(through))) // 2
    at_usual, at_turned = (np.sum(response[:early] ** 2) for response in coupled)
    is_resolved, least = 16 < early < 0.45 * len(through), 1e-6 * np.sum(through**2)
    if is_resolved and at_turned > 10 * at_usual + least:
        return turned
    # Lines from port 1 to port 4 are either common layout with one pair inverted, so neither order is the usual one.
    is_usual = far_end != 4 or (is_resolved and at_usual > 10 * at_turned + least)
    if is_usual or max(np.sum(response**2) for response in coupled) < least:
        return usual
    raise LinksimError(f"its data fit both {list(usual)} and {list(turned)}; {_REMEDY}")
