"""The links of links.py. They use only names of the first release, so that it can run them too."""

import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import linksim as ls

SCRATCH = tempfile.TemporaryDirectory()
WORD = 2048
# IEEE 802.16e, rate 1/2, for blocks of 96 bits: the shift in each column of each row, up to the dual diagonal.
WIMAX_SHIFTS = [
    {1: 94, 2: 73, 8: 55, 9: 83, 12: 7},
    {1: 27, 5: 22, 6: 79, 7: 9, 11: 12},
    {3: 24, 4: 22, 5: 81, 7: 33, 11: 0},
    {0: 61, 2: 47, 8: 65, 9: 25},
    {2: 39, 6: 84, 9: 41, 10: 72},
    {4: 46, 5: 40, 7: 82, 11: 79, 12: 0},
    {2: 95, 3: 53, 9: 14, 10: 18},
    {1: 11, 2: 73, 6: 2, 9: 47},
    {0: 12, 4: 83, 5: 24, 7: 43, 11: 51},
    {5: 94, 7: 59, 10: 70, 11: 72},
    {2: 7, 3: 65, 8: 39, 9: 49},
    {0: 43, 5: 66, 7: 41, 11: 26, 12: 7},
]


class Case(NamedTuple):
    link: Callable
    ebn0_db: float
    job: str = ""  # What the peers call it.
    burst: float = 1  # About how many errors come together.
    modulator: Callable | None = None  # If the peers need its points.


def wimax_matrix(size=96):
    blocks = np.zeros((12, 24, size, size), np.uint8)
    for row, shifts in enumerate(WIMAX_SHIFTS):
        diagonal = {column: 0 for column in (12 + row, 13 + row) if 12 < column < 24}
        for column, shift in (shifts | diagonal).items():
            blocks[row, column] = np.roll(np.eye(size), shift * size // 96, axis=1)
    return blocks.swapaxes(1, 2).reshape(12 * size, 24 * size)


@cache
def wimax_file():
    """The (2304, 1152) code as an alist file."""
    matrix, path = wimax_matrix(), Path(SCRATCH.name, "wimax-2304-1152.alist")
    weights = matrix.sum(axis=0), matrix.sum(axis=1)
    lines = [matrix.shape[::-1], [own.max() for own in weights], *weights]
    for side, own in zip((matrix.T, matrix), weights, strict=True):
        lines += [np.pad(np.flatnonzero(row) + 1, (0, int(own.max() - row.sum()))) for row in side]
    path.write_text("".join(" ".join(map(str, line)) + "\n" for line in lines))
    return str(path)


def coded(modulator, ebn0_db):
    return Case(lambda: ls.Link(ls.Convolutional() >> modulator(), bits=WORD), ebn0_db, "coded", 30, modulator)


def turbo():
    transmitter = ls.Convolutional(["7", "5"]) >> ls.RandomInterleaver() >> ls.PSK(2)
    return ls.Link(transmitter, ls.FIR("proakis-b") >> ls.AWGN(), ls.Turbo())


def ldpc(method):
    return ls.Link(ls.LDPC(wimax_file()) >> ls.PSK(2), None, ls.LDPCDecoder(method))


def ofdm():
    channel = ls.Fading(profile="tdl-a", delay_spread_s=1e-7, sample_rate_hz=20e6, doppler_hz=100) >> ls.AWGN()
    return ls.Link(ls.LDPC() >> ls.QAM(16) >> ls.OFDM(), channel)


def on_doppler(receiver, training=0):
    return ls.Link(ls.PSK(4), ls.Fading(delays=[0, 1, 2], doppler=0.001) >> ls.AWGN(), receiver, training=training)


def synchronized():
    channel = ls.ClockOffset(ppm=100) >> ls.CarrierOffset(0.001) >> ls.AWGN()
    return ls.Link(ls.QAM(16) >> ls.Pulse(), channel, ls.Gardner() >> ls.Costas(), training=64)


CASES = {
    "QPSK in AWGN": Case(lambda: ls.Link(ls.PSK(4)), 6, "qpsk"),
    "BPSK, Proakis C, MLSE": Case(
        lambda: ls.Link(ls.PSK(2), ls.FIR("proakis-c") >> ls.AWGN(), ls.MLSE()), 10, "mlse", 15
    ),
    "K = 7 code, BPSK": Case(lambda: ls.Link(ls.Convolutional() >> ls.PSK(2), bits=WORD), 3, "viterbi", 12),
    **{
        f"K = 7 code, {order}-QAM": coded(partial(ls.QAM, order), ebn0_db)
        for order, ebn0_db in {16: 4.5, 64: 7.5, 256: 11, 32: 6.5, 128: 9.5}.items()
    },
    "K = 7 code, 8-PSK": coded(partial(ls.PSK, 8), 4),
    "turbo equalization, Proakis B": Case(turbo, 4, "turbo", 100),
    "WiMAX LDPC, min-sum": Case(partial(ldpc, "min_sum"), 1.5),
    "WiMAX LDPC, sum-product": Case(partial(ldpc, "sum_product"), 1.5, "ldpc", 100),
    "OFDM, TDL-A, 16-QAM, LDPC": Case(ofdm, 10),
    "Doppler, tracked MLSE": Case(lambda: on_doppler(ls.MLSE(channel="tracked"), 50), 10),
    "Doppler, known-channel MMSE": Case(lambda: on_doppler(ls.MMSE(11)), 10),
    "Doppler, per-survivor": Case(lambda: on_doppler(ls.PerSurvivor(0.05), 50), 10),
    "16-QAM, Gardner and Costas": Case(synchronized, 10),
    "monitored DFE": Case(
        lambda: ls.Link(ls.PSK(2), ls.FIR([1, 0.5]) >> ls.AWGN(), ls.MonitoredDFE(), training=200), 6
    ),
}
