"""The driver, the analog filters, the FFE and noise in volts."""

import numpy as np
import pytest
from scipy import integrate, signal

import linksim as ls
from linksim.serdes.analog import butterworth_response, ctle_response
from tests.serdes.links import BAUD, cable, driver, front_end, wire_after
from tests.support import assert_ber, assert_mean, counts, one_row, rows_by_receiver

FILTERS = [
    (ls.CTLE(), ([4 / BAUD, 10**-0.6], np.polymul([4 / BAUD, 1], [1 / BAUD, 1]))),
    (ls.CTLE(-3, 3e8, [3e8]), ([1 / 3e8, 10**-0.15], [1 / 3e8, 1])),
    (ls.CTLE(2, 5e9, [2e10, 2e10, 2e10]), ([1 / 5e9, 10**0.1], np.poly([-2e10] * 3) / 8e30)),
    (ls.Butterworth(), signal.butter(4, 0.75 * BAUD, analog=True)),
    (ls.Butterworth(1, 1e9), signal.butter(1, 1e9, analog=True)),
    (ls.Butterworth(9, 1e10), signal.butter(9, 1e10, analog=True)),
]


@pytest.mark.parametrize("samples_per_symbol", [2, 8, 32])
@pytest.mark.parametrize(("block", "polynomials"), FILTERS)
def test_the_taps_follow_scipys_analog_filter_in_gain_and_phase(block, polynomials, samples_per_symbol):
    rate = BAUD * samples_per_symbol
    taps = block.copy().tell(samples_per_symbol=samples_per_symbol, sample_rate_hz=rate).taps
    cycles = np.linspace(0, 1 / 3, 300)
    expected, found = signal.freqs(*polynomials, cycles * rate)[1], signal.freqz(taps, worN=cycles, fs=1)[1]
    errors = [np.abs(found * np.exp(2j * np.pi * cycles * lead) - expected).max() for lead in range(-40, 16)]
    assert min(errors) < 2e-4 * np.abs(expected).max()


def test_the_frequency_responses_equal_scipys():
    hertz = np.linspace(0, 2 * BAUD, 50)
    ctle = ctle_response(hertz, -12, BAUD / 4, [BAUD / 4, BAUD])
    np.testing.assert_allclose(ctle, signal.freqs(*FILTERS[0][1], hertz)[1])
    np.testing.assert_allclose(butterworth_response(hertz, 4, 0.75 * BAUD), signal.freqs(*FILTERS[3][1], hertz)[1])


@pytest.mark.parametrize("samples_per_symbol", [4, 16])
def test_noise_of_a_given_density_has_the_filters_noise_bandwidth(samples_per_symbol):
    def power(hertz):
        return abs(signal.freqs(*FILTERS[0][1], [hertz])[1][0] * signal.freqs(*FILTERS[3][1], [hertz])[1][0]) ** 2

    expected = 5.2e-8 * integrate.quad(lambda gigahertz: power(gigahertz * 1e9), 0, 200)[0]
    noise, filters = ls.AWGN(density_v2_per_ghz=5.2e-8), (ls.CTLE(), ls.Butterworth())
    wire = wire_after(ls.PAM(2), driver(samples_per_symbol), noise, *filters)
    assert wire.noise_variance == pytest.approx(expected, rel=1e-3)
    chain = ls.Chain(driver(samples_per_symbol), noise, *filters).reset(1)
    assert_mean(np.mean(chain(np.zeros((50, 1000)))[:, 200:] ** 2, axis=1), expected)


def test_the_wire_holds_the_response_of_every_linear_block():
    blocks = [ls.FFE([-0.2, 1]), driver(), cable(15), *front_end(), ls.FFE([-0.1, 1, -0.3]), ls.Downsample(), ls.FFE()]
    chain = ls.Chain(ls.PAM(2), *blocks)
    taps = chain.describe(ls.Wire(kind="bits")).taps
    bits = np.random.default_rng(1).integers(0, 2, 300)
    np.testing.assert_allclose(chain(bits), np.convolve(1 - 2 * bits, taps)[:300], atol=1e-9)


@pytest.mark.parametrize("blocks", [[ls.FFE([-1, 6, -2]), driver()], [driver(), ls.FFE([-1, 6, -2])]])
def test_a_transmitter_reaches_its_amplitude_and_never_exceeds_it(blocks):
    waveform = ls.Chain(ls.PAM(4), *blocks)(ls.PRBS(15)(4000))
    assert np.abs(waveform).max() == pytest.approx(0.4)


def test_the_peak_limit_leaves_small_taps_and_a_receivers_taps_alone():
    assert ls.FFE([0.1, 0.5]).weights.tolist() == [0.1, 0.5]
    assert ls.FFE([-1, 3], peak_limit=2).weights.tolist() == [-0.5, 1.5]
    received, equalized = (wire_after(ls.PAM(4), ls.FIR([1, 0.2]), *own) for own in ([], [ls.FFE([-1, 3])]))
    np.testing.assert_allclose(equalized.taps, np.convolve(received.taps, [-1, 3]))


@pytest.mark.slow
def test_a_bare_driver_is_sampled_with_no_filter_and_needs_no_axis():
    results = ls.sweep(ls.Link([ls.PAM(2), driver()], ls.AWGN(rms_v=0.2)), seed=1, stop={"max_bits": 1e5}, workers=1)
    assert_ber(results.rows[0], 0.022750)  # Q(0.4 / 0.2)
    assert results.rows[0]["ber_theory"] is None
    assert not results.notes


@pytest.mark.slow
@pytest.mark.parametrize("equalizer", [ls.FFE(length=9, precursors=2), ls.FFE([-0.1, 1, -0.3])])
def test_semi_analytic_agrees_with_counting(equalizer):
    channel = [cable(18), ls.AWGN(density_v2_per_ghz=6e-6)]
    link = ls.Link([ls.PAM(4), ls.FFE([-0.1, 0.9]), driver()], channel, [*front_end(), ls.AWGN(rms_v=3e-3), equalizer])
    assert_ber(one_row(link, 4e5), ls.sweep(link, method="semi_analytic", workers=1).rows[0]["ber"])


@pytest.mark.slow
def test_a_designed_ffe_leaves_the_next_block_its_postcursors():
    equalizers = {
        "ffe": [ls.FFE(length=12)],
        "dfe": [ls.FFE(length=12), ls.MMSEDFE(1, 2, tap_limit=[0.5, 0.1])],
        "joint": [ls.MMSEDFE(12, 2, tap_limit=[0.5, 0.1])],
        "mlse": [ls.FFE(length=12), ls.MLSE()],
    }
    receivers = {name: [*front_end(), *blocks] for name, blocks in equalizers.items()}
    link = ls.Link([ls.Precoder(), ls.PAM(4), driver()], [cable(20), ls.AWGN(density_v2_per_ghz=7e-6)], receivers)
    rows = rows_by_receiver(link, 4e5)
    assert_ber(rows["dfe"], rows["joint"]["ber"])
    assert rows["mlse"]["ber_high"] < rows["dfe"]["ber_low"] < rows["dfe"]["ber_high"] < rows["ffe"]["ber_low"]


@pytest.mark.slow
def test_a_sweep_over_the_ctle_resumes_and_can_be_analyzed(tmp_path):
    receiver = [*front_end(), ls.Jitter(0.01), ls.FFE(), ls.MMSEDFE(1, postcursors=[0.4, 0.1])]
    link = ls.Link([ls.PAM(4), driver()], [cable(20), ls.AWGN(rms_v=0.03)], {"own": receiver})
    settings = {"dc_gain_db": [-9, -3], "seed": 1, "workers": 1}
    ls.sweep(link, stop={"max_bits": 2e4}, out=tmp_path, **settings)
    resumed = ls.sweep(link, stop={"max_bits": 6e4}, out=tmp_path, **settings)
    assert counts(resumed) == counts(ls.sweep(link, stop={"max_bits": 6e4}, **settings))
    assert ls.analyze(link).plot(view="constellations").axes


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        (lambda: [ls.Pulse(amplitude_v=0.4)], 'add shape = "rectangular"'),
        (lambda: [ls.CTLE()], "put a pulse in the transmitter"),
        (lambda: [ls.Pulse(), ls.CTLE(zero_hz=1e9)], "give the pulse symbol_rate_hz"),
        (lambda: [driver(), ls.Butterworth(cutoff_hz=20)], "write 6 GHz as 6e9"),
        (lambda: [driver(), ls.CTLE(zero_hz=6)], "write 6 GHz as 6e9"),
        (lambda: [ls.AWGN(density_v2_per_ghz=1e-8)], "needs the sample rate"),
        (lambda: [ls.AWGN(rms_v=0.1, snr_db=3)], "give one of them"),
        (lambda: [ls.FFE([1, 0.1], length=2)], "remove it, or remove taps"),
        (lambda: [ls.FFE(length=3, precursors=3)], "leaves no main tap"),
        (lambda: [ls.FFE(peak_limit=1)], "add taps"),
        (lambda: [ls.Jitter(0.01)], "list it after a pulse"),
        (lambda: [driver(), ls.Jitter(sinusoidal_ui=0.1)], "needs a frequency"),
        (lambda: [driver(), ls.Jitter(sinusoidal_ui=0.1, frequency_hz=BAUD)], "would alias"),
        (lambda: [ls.MMSEDFE(tap_limit=1, postcursors=[0.5])], "give one of them"),
        (lambda: [ls.Fading(doppler=0.01), ls.MMSEDFE(tap_limit=1)], "holds still"),
    ],
)
def test_a_mistake_is_refused_with_its_remedy(blocks, message):
    with pytest.raises(ls.LinksimError, match=message):
        wire_after(ls.PAM(4), *blocks())
