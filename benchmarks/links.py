"""Whole links beside every peer that is installed. It prints the first table of docs/performance.md."""

import sys

from harness import race, timed
from link_peers import LEVELS_DB, PEERS, WORD

import linksim as ls

# Title, link, bits, and about how many errors come in one burst.
LINKS = {
    "qpsk": ("QPSK in AWGN", ls.Link(ls.PSK(4)), 1 << 29, 1),
    "mlse": ("BPSK, Proakis C, MLSE", ls.Link(ls.PSK(2), ls.FIR("proakis-c") >> ls.AWGN(), ls.MLSE()), 1 << 27, 15),
    "viterbi": ("BPSK, K = 7 code", ls.Link(ls.Convolutional() >> ls.PSK(2), bits=WORD), 1 << 26, 12),
}


def swept_ber(link, ebn0_db, bits):
    return ls.sweep(link, ebn0_db=ebn0_db, stop={"max_bits": bits}, workers=1, progress=False).rows[0]["ber"]


def row(job):
    title, link, bits, burst = LINKS[job]
    sides = {name: side for name, peer in PEERS.items() if (side := peer(job))}
    (ours, ber), *results = race(timed(lambda: swept_ber(link, LEVELS_DB[job], bits), bits), *sides.values(), rounds=4)
    rates = {name: rate for name, (rate, _) in zip(sides, results, strict=True)}
    for name, (_, (own, count)) in zip(sides, results, strict=True):
        print(f"{title}: BER {ber:.3e}; {name} {own:.3e} in {count:.0f} bits", file=sys.stderr)
        if abs(own - ber) > 4.5 * (ber * burst * (1 / count + 1 / bits)) ** 0.5:
            sys.exit(f"{name} disagrees, so the two do not do the same work")
    best = max(rates, key=rates.get, default=None)
    cells = [f"{rates[name] / 1e6:.3g}" if name in rates else "" for name in PEERS]
    return [title, f"{ours / 1e6:.0f}", *cells, best or "", f"{ours / rates[best]:.1f}" if best else ""]


if __name__ == "__main__":
    heading = ["Link", "linksim", *PEERS, "Fastest peer", "Ratio"]
    for cells in [heading, ["---"] * len(heading), *map(row, sys.argv[1:] or LINKS)]:
        print("|", " | ".join(cells), "|")
