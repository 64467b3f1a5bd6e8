"""The two direct-detection links of von Bank, Edelmann and Schmalen, as the reference benchmark rebuilt them."""

from typing import NamedTuple

import numpy as np

import linksim as ls
from tests.support import SIGMAS, read_csv, reference_file, standard_error


class Setting(NamedTuple):
    modulator: ls.Block
    symbol_rate_hz: float
    fibre: ls.Block
    length: int
    published_bias: float  # It gives the power that the published files record.


# The benchmark adds its bias to a waveform whose levels are a third of the symbols'.
PUBLISHED = {
    "Arnold_et_al_Channel": Setting(ls.PAM(4), 100e9, ls.DirectDetection(5, 1270, -5, 3 * 2.25 / 5**0.5), 17, 3.019),
    "SSMF_5KM_Noisesweep": Setting(
        ls.Constellation(np.sqrt([0, 1, 3, 2])), 50e9, ls.DirectDetection(5, 1550, -17, 3 * 0.25 / 1.5**0.5), 41, 0.375
    ),
}


def published_link(name, receivers, bias=None, **frame):
    modulator, symbol_rate_hz, fibre, *_ = PUBLISHED[name]
    pulse = ls.Pulse("rrc", 3, 0.2, symbol_rate_hz=symbol_rate_hz)
    return ls.Link(modulator >> pulse, fibre.replace(bias=bias or fibre.bias) >> ls.AWGN(), receivers, **frame)


def published_variance(ebn0_db):
    return 0.5 * 10 ** (-ebn0_db / 10)


def benchmark(name, ebn0_db):
    rows = read_csv(reference_file("captures/imdd_benchmark.csv"))
    row = next(row for row in rows if row["channel"] == name and int(row["ebn0_db"]) == ebn0_db)
    return {key: float(value) for key, value in row.items() if key != "channel"}


def assert_near(row, expected, factor):
    """The row's BER is within `factor` of `expected`, as far as its frames can tell."""
    doubt = SIGMAS * standard_error(row)
    assert expected / factor - doubt <= row["ber"] <= expected * factor + doubt
