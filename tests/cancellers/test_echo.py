import json
import runpy
import warnings

import numpy as np
import pytest
import soundfile

import linksim as ls
from linksim.cancellers import fourier
from tests.support import ratio_db, reference_file, shared_file

RATE = 16000


def cancelled(canceller, far, microphone):
    """Output and decisions of the bare block, with its declared delay taken out."""
    padded = (np.pad(signal, (0, canceller.delay)) for signal in (far, microphone))
    return np.array(canceller(*padded))[:, canceller.delay :]


def seconds(start, end=None, rate=RATE):
    return slice(round(start * rate), end and round(end * rate))


@pytest.mark.parametrize(("linear", "least"), [(True, [30, 21, 0.98, 20, 20, 13]), (False, [38, 18, 0.97, 38, 35, 26])])
@pytest.mark.slow
def test_reference_scenes(linear, least, tmp_path):
    folder, score, scores = reference_file("echo"), runpy.run_path(str(shared_file("tools/score_echo.py")))["score"], {}
    for name in json.loads((folder / "scenes.json").read_text()):
        ls.cancel(
            ls.EchoCanceller(linear=linear),
            folder / f"{name}_far.wav",
            folder / f"{name}_mic.wav",
            out=tmp_path / "out.wav",
        )
        scores[name] = score(folder / name, tmp_path / "out.wav")
    found = [
        scores["single"]["erle_db"], scores["double"]["near_sdr_filtered_db"], scores["double"]["stoi"],
        scores["change"]["erle_after_change_db"], scores["drift"]["erle_db"],
        np.mean([scores[f"real{number}"]["erle_db"] for number in range(1, 6)]),
    ]  # fmt: skip
    assert np.greater_equal(found, least).all(), found
    assert scores["double"]["delay_samples"] == 0
    assert min(scores[name]["level_drop_db"] for name in ("realdt1", "realdt2")) >= 0


@pytest.mark.parametrize("half", [64, 256, 512])
def test_the_vector_transform_equals_numpys(half):
    signals = np.random.default_rng(1).normal(size=(21, 2 * half)).astype(np.float32)
    plan, spectra, back = fourier.make_plan(half), fourier.new_spectra(21, half), np.zeros_like(signals)
    fourier.transform(plan, signals, spectra)
    np.testing.assert_allclose((spectra[:, 0] + 1j * spectra[:, 1])[:, : half + 1], np.fft.rfft(signals), atol=1e-4)
    fourier.transform_back(plan, spectra, back)
    np.testing.assert_allclose(back, signals, atol=1e-5)


@pytest.mark.parametrize("rate", [8000, 16000, 44100, 48000])
def test_half_a_second_of_delay_and_of_tail_at_any_rate(rate):
    scene = ls.echo_scene(14, path=ls.Room(0.5, sample_rate_hz=rate), delay_s=0.49, seed=2)
    canceller = ls.EchoCanceller(0.5, True, sample_rate_hz=rate)
    output, _ = cancelled(canceller, scene.far, scene.microphone)
    assert ratio_db(scene.microphone[10 * rate :], output[10 * rate :]) > 20
    assert np.argmax(abs(canceller.response)) == round(0.49 * rate) + ls.Room(sample_rate_hz=rate).delay
    assert ls.EchoCanceller(sample_rate_hz=rate).delay <= 0.02 * rate


@pytest.mark.parametrize("drift_ppm", [-100, 100])
def test_drift_is_measured_and_followed(drift_ppm):  # sounddevice 577
    scene, canceller = ls.echo_scene(16, delay_s=0.05, drift_ppm=drift_ppm), ls.EchoCanceller(linear=True)
    output, _ = cancelled(canceller, scene.far, scene.microphone)
    assert ratio_db(scene.microphone[seconds(10)], output[seconds(10)]) > 25
    assert canceller.drift_ppm == pytest.approx(drift_ppm, abs=3)


@pytest.mark.parametrize(
    ("canceller", "path", "new_path"),
    [
        (ls.EchoCanceller(linear=True), ls.Room(), None),
        (ls.TimeDomainCanceller(512, "pnlms", sample_rate_hz=8000), ls.LineEcho(), ls.LineEcho("d5", 0.02)),
    ],
)
def test_double_talk_freezes_and_a_path_change_relearns(canceller, path, new_path):
    scene = ls.echo_scene(20, path=path, double_talk_s=(8, 11), change_s=14, new_path=new_path)
    output, decision = cancelled(canceller.copy(), scene.far, scene.microphone)
    calm, talk, change, after = (seconds(*part, path.sample_rate_hz) for part in ((5, 8), (8, 11), (14, 15), (16, 18)))
    assert np.mean(decision[talk] == 1) > 0.6 and np.mean(decision[calm] == 1) < 0.1
    assert 2 in decision[change] and 2 not in decision[talk]
    assert ratio_db(scene.echo[talk], (output - scene.near)[talk]) > 25
    assert ratio_db(scene.echo[after], output[after]) > 20


def test_the_classic_detectors_rank_as_the_textbooks_say():
    scene, talk, depths = ls.echo_scene(12, path=ls.LineEcho(), double_talk_s=(8, 11)), seconds(8, 11, 8000), []
    for detector in ("none", "geigel", "correlation", "diagnosis"):
        output, _ = cancelled(
            ls.TimeDomainCanceller(detector=detector, sample_rate_hz=8000), scene.far, scene.microphone
        )
        depths.append(ratio_db(scene.echo[talk], (output - scene.near)[talk]))
    assert depths == sorted(depths)


def test_proportionate_nlms_learns_a_sparse_echo_sooner():
    far = np.random.default_rng(1).normal(size=6000)
    echo = ls.LineEcho(delay_s=0.05)(far)
    plain, proportionate = (
        cancelled(ls.TimeDomainCanceller(1024, rule, "none", step=0.15, sample_rate_hz=8000), far, echo)[0][3000:]
        for rule in ("nlms", "pnlms")
    )
    assert ratio_db(plain, proportionate) > 10


@pytest.mark.parametrize("seed", range(3))
def test_without_an_echo_the_near_talker_is_untouched(seed):
    scene = ls.echo_scene(12, double_talk_s=(0, 12), seed=seed)
    np.testing.assert_array_equal(cancelled(ls.EchoCanceller(), scene.far, scene.near)[0], scene.near)


def test_without_an_echo_a_real_talker_is_untouched():
    far, near = (soundfile.read(reference_file(f"echo/double_{name}.wav"))[0] for name in ("far", "near"))
    np.testing.assert_array_equal(cancelled(ls.EchoCanceller(), far, near)[0], near)


@pytest.mark.parametrize("linear", [True, False])
def test_silence_clipping_and_a_lost_echo_never_make_it_louder_for_long(linear):
    scene, rest = ls.echo_scene(8), np.zeros(8 * RATE)
    far, heard, talker = scene.far, scene.microphone, 0.1 * ls.echo_scene(8, seed=5).far
    stages = [(rest, rest), (far, heard), (far, np.clip(100 * heard, -1, 1)), (np.sign(far), rest), (far, heard)]
    stages += [(far, talker), (rest, talker), (1e-9 * far, 1e-9 * heard), (far, -heard), (far, heard)]
    far, heard = np.concatenate(stages, axis=1)
    canceller = ls.EchoCanceller(linear=linear)
    output, _ = cancelled(canceller, far, heard)
    energies = np.sum(np.reshape([output, heard], (2, -1, RATE // 10)) ** 2, axis=2)
    is_louder = energies[0] > 2 * energies[1] + 1e-12
    assert np.isfinite(canceller.response).all() and not (is_louder[1:] & is_louder[:-1]).any()
    assert ratio_db(heard[-3 * RATE :], output[-3 * RATE :]) > 20


def test_any_chunking_gives_the_same_output_while_it_works():
    scene = ls.echo_scene(8, delay_s=0.1, drift_ppm=200, double_talk_s=(3, 4), change_s=5)
    cuts, block = np.sort(np.random.default_rng(1).integers(0, 8 * RATE, 300)), ls.EchoCanceller()
    pieces = [block(*pair) for pair in zip(np.split(scene.far, cuts), np.split(scene.microphone, cuts), strict=True)]
    np.testing.assert_array_equal(np.concatenate(pieces, axis=1), ls.EchoCanceller()(scene.far, scene.microphone))


def test_an_echo_before_its_reference_is_reported():  # Mumble 4167
    scene = ls.echo_scene(6)
    with pytest.warns(UserWarning, match="reaches 'microphone' 99 ms before 'far'"):
        ls.EchoCanceller()(np.roll(scene.far, RATE // 10), scene.microphone)
    with warnings.catch_warnings(action="error"):
        ls.EchoCanceller()(scene.far, scene.microphone)


def test_a_dc_offset_does_no_harm():
    scene = ls.echo_scene(10)
    output, _ = cancelled(ls.EchoCanceller(linear=True), scene.far, scene.microphone + 0.05)
    assert ratio_db(scene.echo[seconds(6)], output[seconds(6)]) > 25
