"""Codeword errors and the histograms before a decoder, against plain counting and closed forms."""

import itertools
import json
from collections import Counter

import numpy as np
import pytest
from scipy import stats

import linksim as ls
from linksim.experiment.codeword_rows import CODEWORD_KEYS
from linksim.link.trial import LONGEST_BURST
from tests.support import assert_binomial, counts, one_row, read_csv

pytestmark = pytest.mark.slow
LINK = ls.Link(ls.ReedSolomon(15, 9, interleave=2) >> ls.PAM(4), bits=3 * 72)


def sweep(stop, link=LINK, **options):
    return ls.sweep(link, **{"ebn0_db": 7, "seed": 1, "workers": 1, "stop": stop} | options)


def entries(results):
    return [{key: row[key] for key in CODEWORD_KEYS} for row in results.rows]


def nonzero(histogram):
    return {index: count for index, count in enumerate(histogram) if count}


@pytest.mark.parametrize("ebn0_db", [-5, 6])
def test_the_counts_equal_those_of_replayed_frames(ebn0_db):
    experiment = ls.Experiment(LINK, {"ebn0_db": ebn0_db}, stop={"max_bits": 20 * 216})
    (row,) = experiment.run(workers=1).rows
    bursts, wrong, failures, bit_errors = Counter(), Counter(), 0, 0
    for frame in range(20):
        wires = experiment.replay(row, frame)
        before = (wires["reed_solomon"] != wires["decoder.demapper"])[:360]
        bursts.update(len(list(run)) for hit, run in itertools.groupby(before.reshape(-1, 2).any(axis=1)) if hit)
        wrong.update(before.reshape(3, 15, 2, 4).any(axis=3).sum(axis=1).ravel().tolist())
        failures += wires["errors"].reshape(3, 9, 2, 4).any(axis=(1, 3)).sum()
        bit_errors += before.sum()
    assert (nonzero(row["burst_lengths"]), nonzero(row["wrong_symbols"])) == (bursts, wrong)
    assert (row["codewords"], row["codeword_errors"], row["pre_fec_ber"]) == (120, failures, bit_errors / 7200)


def test_a_hamming_code_behind_a_crc_follows_the_binomial_law():
    row = one_row(ls.Link(ls.CRC() >> ls.Hamming() >> ls.PSK(2), bits=1002), 4e5, esn0_db=0)
    raw = stats.norm.sf(np.sqrt(2))
    assert row["codewords"] == 254 * row["frames"]
    assert_binomial(row["codeword_errors"], row["codewords"], stats.binom.sf(1, 7, raw))
    for symbols, count in enumerate(row["wrong_symbols"]):
        assert_binomial(count, row["codewords"], stats.binom.pmf(symbols, 7, raw))
    assert_binomial(row["burst_lengths"][1], sum(row["burst_lengths"]), 1 - raw)


def test_a_long_burst_goes_into_the_last_bin():
    inverting = ls.Demapper("hard") >> ls.Function(lambda bits: 1 - bits, takes="bits", gives="bits")
    row = one_row(ls.Link(ls.Hamming() >> ls.PSK(2), ls.AWGN(), inverting, bits=400), 400, ebn0_db=30)
    assert nonzero(row["burst_lengths"]) == {LONGEST_BURST: 1}


def test_resuming_and_the_gmi_change_no_count(tmp_path):
    whole = sweep({"codeword_errors": 700})
    assert whole.rows[0]["stopped_by"] == "codeword_errors" and 700 <= whole.rows[0]["codeword_errors"] < 706
    sweep({"max_bits": 37 * 216}, out=tmp_path, report={"views": []})
    assert entries(sweep({"codeword_errors": 700}, out=tmp_path, report={"views": []})) == entries(whole)
    assert entries(sweep({"codeword_errors": 700}, gmi=True)) == entries(whole)
    assert float(read_csv(tmp_path / "results.csv")[0]["cer"]) == whole.rows[0]["cer"]
    stored = [own for own in read_csv(tmp_path / "histograms.csv") if own["histogram"] == "wrong_symbols"]
    assert {int(own["symbols"]): int(own["occurrences"]) for own in stored} == nonzero(whole.rows[0]["wrong_symbols"])
    assert (tmp_path / "cer.png").exists() and (tmp_path / "histograms.png").exists()


def test_results_with_no_codewords_go_on_and_count_the_new_frames(tmp_path):
    first = sweep({"max_bits": 100 * 216}, out=tmp_path, report={"views": []})
    record = json.loads((tmp_path / "results.json").read_text())
    record["rows"] = [{key: row[key] for key in row.keys() - CODEWORD_KEYS} for row in record["rows"]]
    (tmp_path / "results.json").write_text(json.dumps(record))
    assert "cer" not in ls.load_results(tmp_path)["decoder"]
    resumed, whole = sweep({"max_bits": 300 * 216}, out=tmp_path, report={"views": []}), sweep({"max_bits": 300 * 216})
    assert counts(resumed) == counts(whole)
    assert resumed.rows[0]["codewords"] == sum(resumed.rows[0]["wrong_symbols"]) == 200 * 6
    assert resumed.rows[0]["codeword_errors"] == whole.rows[0]["codeword_errors"] - first.rows[0]["codeword_errors"]


def test_the_interval_allows_for_codewords_that_fail_together():
    link = ls.Link(ls.ReedSolomon(15, 9) >> ls.PSK(2), ls.Fading() >> ls.AWGN(), bits=36 * 50)
    row = one_row(link, 1e6, ebn0_db=10)
    assert row["cer_high"] - row["cer_low"] > 4 * 2 * 1.96 * np.sqrt(row["cer"] / row["codewords"])


def test_only_a_receiver_with_a_block_code_has_the_columns():
    link = ls.Link(ls.PSK(2), receivers={"plain": [], "coded": []}, transmitters={"coded": ls.Hamming() >> ls.PSK(2)})
    results = sweep({"max_bits": 1e4}, link, ebn0_db=2)
    assert np.isnan(results["plain"]["cer"][0]) and results["coded"]["cer"][0] > 0
    uncoded = sweep({"max_bits": 1e4}, ls.Link(ls.PSK(2)))
    assert not uncoded.rows[0].keys() & CODEWORD_KEYS
    for rate in ("cer", "pre_fec_ber", "burst_lengths", "wrong_symbols"):
        assert results.plot(rate=rate).axes[0].lines
        with pytest.raises(ls.LinksimError, match="block code"):
            uncoded.plot(rate=rate)
    with pytest.raises(ls.LinksimError, match="needs a link with a block code"):
        sweep({"codeword_errors": 5}, ls.Link(ls.PSK(2)))


def test_the_notes_tell_of_few_failures_and_of_a_short_frame():
    sender = ls.ReedSolomon(standard="kp4") >> ls.PAM(4)
    assert any("wrong codewords" in note for note in sweep({"bit_errors": 60}, ls.Link(sender), ebn0_db=10.2).notes)
    assert any("multiple of 5140" in note for note in sweep({"max_bits": 1e4}, ls.Link(sender, bits=1000)).notes)
