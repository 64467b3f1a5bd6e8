"""What the diagnosis adds to a warm sweep, for a healthy link and for failing ones."""

import time

import linksim as ls

OFFSET = ls.FIR([1, 0.5]) >> ls.CarrierOffset(1e-4) >> ls.AWGN()
FADING = ls.Fading(delays=[0, 1], doppler=2e-4) >> ls.AWGN()
LINKS = {
    "healthy": ls.Link(ls.PSK(4), ls.FIR([1, 0.5]) >> ls.AWGN(), {"dfe": ls.DFE(), "mlse": ls.MLSE()}, training=200),
    "carrier offset": ls.Link(ls.QAM(16), OFFSET, {"dfe": ls.DFE(), "linear": ls.Linear()}, training=200),
    "fading": ls.Link(ls.PSK(4), FADING, {"dfe": ls.DFE(), "mlse": ls.MLSE(channel="estimated")}, training=200),
    "LDPC, no equalizer": ls.Link(ls.LDPC() >> ls.QAM(16), ls.FIR("proakis-b") >> ls.AWGN()),
}


def seconds(link):
    started = time.perf_counter()
    results = ls.sweep(link, ebn0_db=range(0, 32, 4), stop={"precision": 0.1, "max_bits": 1e7}, progress=False)
    swept = time.perf_counter()
    notes = results.notes  # The diagnosis runs when they are first read.
    return swept - started, time.perf_counter() - swept, len(notes)


if __name__ == "__main__":
    for title, link in LINKS.items():
        seconds(link)
        sweep, diagnosis, notes = seconds(link)
        print(
            f"{title:20}sweep {sweep:5.2f} s, diagnosis {diagnosis:5.2f} s or {diagnosis / sweep:4.0%}, {notes} notes"
        )
