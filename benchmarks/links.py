"""Whole links beside the first release and the fastest peer that is installed: the first table of docs/performance.md.

Give words of the rows' titles to run only those.
"""

import sys
import time
from functools import partial

from harness import one_core, race
from link_cases import CASES
from link_peers import PEERS
from release import ROOT, ask, released, serve, server

import linksim as ls

ROUNDS, SECONDS = 3, 1.0


def measure(title):
    """Information bits per CPU second, and the counts. The first sweep compiles."""
    link, ebn0_db = CASES[title].link(), CASES[title].ebn0_db
    for seconds in (0.01, SECONDS):
        started, stop = time.process_time(), {"max_seconds": seconds, "bit_errors": 1e12}
        (row,) = ls.sweep(link, ebn0_db=ebn0_db, stop=stop, workers=1, progress=False).rows
    counts = {key: row[key] for key in ("ber", "ber_low", "ber_high", "bits")}
    return row["bits"] / (time.process_time() - started), counts


def cells(title, servers):
    case = CASES[title]
    peers = {name: side for name, peer in PEERS.items() if case.job and (side := peer(case))}
    sides = [partial(ask, process, title) for process in servers]
    (rate, ours), (old_rate, old), *results = race(*sides, *peers.values(), rounds=ROUNDS)
    print(f"{title}: BER {ours['ber']:.3g}; the release {old['ber']:.3g}", file=sys.stderr)
    if ours["ber_low"] > old["ber_high"] or ours["ber_high"] < old["ber_low"]:
        sys.exit("the release's error rate disagrees")
    rates = {}
    for name, (own_rate, (ber, bits)) in zip(peers, results, strict=True):
        rates[name] = own_rate
        print(f"  {name}: {rates[name] / 1e6:.3g} Mbit/s, BER {ber:.3g} in {bits:.0f} bits", file=sys.stderr)
        if abs(ber - ours["ber"]) > 4.5 * (ours["ber"] * case.burst * (1 / bits + 1 / ours["bits"])) ** 0.5:
            sys.exit(f"{name} disagrees, so the two do not do the same work")
    best = max(rates, key=rates.get, default=None)
    peer = [best, f"{rates[best] / 1e6:.3g}", f"{rate / rates[best]:.1f}"] if best else [""] * 3
    return [title, f"{rate / 1e6:.3g}", f"{old_rate / 1e6:.3g}", f"{rate / old_rate:.1f}", *peer]


def main(words):
    heading = ["Link", "linksim", "First release", "Ratio", "Fastest peer", "Its rate", "Ratio"]
    print(f"| {' | '.join(heading)} |\n|{' --- |' * len(heading)}")
    with one_core(), server(__file__, ROOT) as ours, server(__file__, released()) as old:
        for title in CASES:
            if not words or any(word in title for word in words):
                print(f"| {' | '.join(cells(title, (ours, old)))} |", flush=True)


if __name__ == "__main__":
    serve(measure) if sys.argv[1:] == ["--serve"] else main(sys.argv[1:])
