"""Draw docs/own-equalizer.png: the first example of own-algorithms.md, with and without an LDPC code."""

from common import run_example, save

import linksim as ls

names = run_example("own-algorithms.md")
receivers = {f"{name}{code}": block for code in ("", ", LDPC") for name, block in names["receivers"].items()}
coded = {name: ls.LDPC() >> ls.QAM(16) for name in receivers if "LDPC" in name}
link = ls.Link(ls.QAM(16), names["channel"], receivers, transmitters=coded)
stop = {"precision": 0.03, "max_bits": 2e7}
results = ls.sweep(link, ebn0_db=range(6, 11), stop=stop, name="Your Wiener filter beside ls.MMSE", workers=1)
save(results.plot(), "own-equalizer")
