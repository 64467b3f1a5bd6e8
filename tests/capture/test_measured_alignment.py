import json

import numpy as np
import pytest
from scipy import io, signal

from linksim.capture.aligning import align
from tests.capture.captures import equalized
from tests.support import reference_file

pytestmark = pytest.mark.slow
CHANGES = {
    "as it is": lambda samples: samples,
    "scaled, offset and inverted": lambda samples: 3 - 0.01 * samples,
    "cut at both ends": lambda samples: samples[777:-1001],
    "late": lambda samples: np.append(np.zeros(9001), samples),
    "rolled": lambda samples: np.roll(samples, 1235),
    "a quarter sample early": lambda samples: signal.resample(samples, 4 * len(samples))[1::4],
    "610 ppm slow": lambda samples: signal.resample(samples, len(samples) + 40),
}


@pytest.mark.parametrize(("change", "sent"), [*((name, "txSymbols") for name in CHANGES), ("as it is", "dataIn")])
def test_the_pam4_capture_keeps_its_ber(change, sent):
    file = io.loadmat(reference_file("captures/pon_50gbd_pam4_plain.mat"))
    baseline = json.loads(reference_file("captures/pon_baselines.json").read_text())["results"]["ffe_131"]
    aligned = align(CHANGES[change](file["rxSamples"][0]), file[sent], "4pam", samples_per_symbol=2)
    output, symbols = (np.abs(own[:, None] - aligned.modulator.points).argmin(1) for own in equalized(aligned, 131))
    # The noise is the baseline's own, so two standard deviations of its count are ample.
    tolerance = 2 / np.sqrt(baseline["bit_errors"])
    assert np.bitwise_count(output ^ symbols).mean() / 2 == pytest.approx(baseline["ber"], rel=tolerance)


def test_the_10gbase_r_trace_has_valid_sync_headers():
    expected = json.loads(reference_file("wireline/10gbase_r_1.expected.json").read_text())
    aligned = align(
        reference_file("wireline/10gbase_r_1.f32"), None, "2pam", sample_rate_hz=40e9, symbol_rate_hz=10.3125e9
    )
    assert len(aligned.symbols) == pytest.approx(expected["bits"], abs=1)
    assert aligned.findings["clock_offset_ppm"] == pytest.approx(expected["ppm"], abs=0.2)
    for bits in (aligned.symbols > 0, aligned.samples[::2] > 0):
        assert any((bits[first:-1:66] != bits[first + 1 :: 66]).all() for first in range(66))


def test_the_amplifier_keeps_its_memory_polynomial_error():
    aligned = align(*(reference_file(f"captures/dpa_200mhz_train_{end}.csv") for end in ("output", "input")), None)
    expected = json.loads(reference_file("captures/amplifier_baselines.json").read_text())["held_out_nmse_db"]
    sent, taken, end = aligned.symbols, aligned.samples, aligned.training
    terms = np.stack([np.roll(sent * np.abs(sent) ** power, lag) for power in range(5) for lag in range(-2, 8)], axis=1)
    errors = (terms @ np.linalg.lstsq(terms[10:end], taken[10:end])[0] - taken)[end:-10]
    error_db = 10 * np.log10(np.mean(np.abs(errors) ** 2) / np.mean(np.abs(taken[end:]) ** 2))
    assert error_db == pytest.approx(expected["memory_polynomial_-2..7_order_5"], abs=0.1)
