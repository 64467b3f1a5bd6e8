import json
import runpy
import warnings

import numpy as np
import pytest
import soundfile
from scipy import signal

import linksim as ls
from linksim.cancellers import fourier
from tests.support import ratio_db, reference_file, shared_file

RATE = 16000


def cancelled(canceller, far, microphone):
    """Output and decisions of the bare block, with its declared delay taken out."""
    padded = (np.pad(sound, (0, canceller.delay)) for sound in (far, microphone))
    return np.array(canceller(*padded))[:, canceller.delay :]


def seconds(start, end=None, rate=RATE):
    return slice(round(start * rate), end and round(end * rate))


def reference_scores(canceller, out):
    folder, score, scores = reference_file("echo"), runpy.run_path(str(shared_file("tools/score_echo.py")))["score"], {}
    for name in json.loads((folder / "scenes.json").read_text()):
        ls.cancel(canceller, folder / f"{name}_far.wav", folder / f"{name}_mic.wav", out=out)
        scores[name] = score(folder / name, out)
    return scores


def real_mean(scores, key):
    return np.mean([scores[f"real{number}"][key] for number in range(1, 6)])


@pytest.mark.slow
def test_reference_scenes_with_the_filter_alone(tmp_path):
    scores = reference_scores(ls.EchoCanceller(linear=True), tmp_path / "out.wav")
    assert scores["single"]["erle_db"] >= 30 and scores["drift"]["erle_db"] >= 20 and real_mean(scores, "erle_db") >= 13
    assert scores["double"]["near_sdr_filtered_db"] >= 21 and scores["double"]["stoi"] >= 0.98
    assert scores["change"]["erle_after_change_db"] >= 20 and scores["double"]["delay_samples"] == 0
    assert min(scores[name]["level_drop_db"] for name in ("realdt1", "realdt2")) >= 0


@pytest.mark.slow
def test_reference_scenes_with_the_suppressor(tmp_path):
    scores = reference_scores(ls.EchoCanceller(), tmp_path / "out.wav")
    assert real_mean(scores, "erle_at_start_db") >= 18 and real_mean(scores, "erle_db") >= 32
    assert scores["double"]["near_sdr_filtered_db"] >= 24 and scores["double"]["stoi"] >= 0.98
    assert scores["change"]["erle_at_change_db"] >= 18 and scores["double"]["delay_samples"] == 0
    # These scenes have noise 40 dB under the echo. Comfort noise at that level is all that may be left, within 5 dB.
    for erle_db in (scores["single"]["erle_db"], scores["drift"]["erle_db"], scores["change"]["erle_after_change_db"]):
        assert 35 <= erle_db <= 43
    assert min(scores[name]["level_drop_db"] for name in ("realdt1", "realdt2")) >= 0


@pytest.mark.slow
def test_a_talker_10_db_under_a_real_echo_is_seldom_cut():
    cut_share, shares = runpy.run_path(str(shared_file("tools/score_echo.py")))["cut_share"], []
    voice, talk = soundfile.read(reference_file("echo/double_near.wav"))[0][seconds(8, 14)], seconds(4, 10)
    for number in range(1, 6):
        far, heard = (soundfile.read(reference_file(f"echo/real{number}_{name}.wav"))[0] for name in ("far", "mic"))
        heard[talk] += (near := voice * 10**-0.5 * heard[talk].std() / voice.std())
        shares.append(cut_share(near, ls.cancel(ls.EchoCanceller(), far, heard).output[talk]))
    assert np.mean(shares) < 0.1, shares


@pytest.mark.parametrize("delay_s", [0, 0.3, 0.64, 1.2])
@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_the_first_word_and_a_path_change_do_not_echo_at_any_delay(delay_s):
    scene, canceller = ls.echo_scene(13, double_talk_s=(5, 7), delay_s=delay_s, change_s=10, seed=3), ls.EchoCanceller()
    output, _ = cancelled(canceller, scene.far, scene.microphone)
    for part in (seconds(delay_s, delay_s + 2), seconds(delay_s + 10, delay_s + 11)):
        assert ratio_db(scene.microphone[part], output[part]) > 18
    assert np.argmax(abs(canceller.response)) / RATE == pytest.approx(delay_s, abs=0.005)


def test_an_echo_beyond_reach_is_reported_as_late():
    scene = ls.echo_scene(8, delay_s=1.4)
    with pytest.warns(UserWarning, match=r"140\d ms after 'far', too late.*Delay 'far'"):
        ls.EchoCanceller()(scene.far, scene.microphone)


@pytest.mark.parametrize(
    ("noise_db", "settings", "expected_db"), [(-70, {}, -70), (-50, {"background_db": 0}, -50), (-50, {}, -62)]
)
@pytest.mark.parametrize("pole", [0, 0.9])
def test_the_background_is_steady_as_the_far_end_starts_and_stops(noise_db, settings, expected_db, pole):
    far = ls.echo_scene(18, seed=4).far * np.repeat([1, 0, 1], 6 * RATE)
    noise = signal.lfilter([1], [1, -pole], np.random.default_rng(1).normal(size=len(far)))
    echo = ls.echo_scene(18, far=far).echo
    heard = 0.03 * echo / echo.std() + 10 ** (noise_db / 20) * noise / noise.std()
    output, _ = cancelled(ls.EchoCanceller(**settings), far, heard)
    levels_db = 10 * np.log10(np.mean(output[3 * RATE :].reshape(-1, RATE) ** 2, axis=1))
    assert np.ptp(levels_db) < 3 and np.abs(levels_db - expected_db).max() < 3


def test_a_fan_that_starts_later_gets_into_the_comfort_noise():
    far = ls.echo_scene(14, seed=4).far * np.repeat([1, 1, 0, 0, 1, 1, 1], 2 * RATE)
    fan = np.random.default_rng(1).normal(0, 1e-3, len(far)) * (np.arange(len(far)) > 5 * RATE)
    output, _ = cancelled(
        ls.EchoCanceller(background_db=0), far, ls.echo_scene(14, far=far, snr_db=60).microphone + fan
    )
    assert abs(ratio_db(fan[seconds(9)], output[seconds(9)])) < 3


def test_a_held_note_at_the_near_end_comes_through():
    note = signal.sawtooth(2 * np.pi * 170 * np.arange(2 * RATE) / RATE)
    scene, held = ls.echo_scene(9, near=note, double_talk_s=(6, 8)), seconds(6, 8)
    output, _ = cancelled(ls.EchoCanceller(), scene.far, scene.microphone)
    assert ratio_db(scene.near[held], (output - scene.near)[held]) > 15


def test_each_of_two_loudspeakers_gets_its_own_filter():
    rooms = [ls.Room(0.15, distance_m, seed=seed) for seed, distance_m in enumerate((0.3, 0.6))]
    scenes = [ls.echo_scene(12, path=room, delay_s=0.2, seed=seed) for seed, room in enumerate(rooms)]
    far, heard = np.array([scene.far for scene in scenes]), sum(scene.microphone for scene in scenes)
    stereo, mixed = (ls.cancel(ls.EchoCanceller(linear=True), played, heard) for played in (far, far.mean(axis=0)))
    assert ratio_db(heard[seconds(8)], stereo.output[seconds(8)]) > 25 > 10 > mixed.erle_db
    for found, room in zip(stereo.canceller.response, rooms, strict=True):
        assert ratio_db(room.taps[:2000], found[round(0.2 * RATE) :][:2000] - room.taps[:2000]) > 10


def test_whole_call_erle_leaves_out_the_near_ends_turn():
    result = ls.cancel(ls.EchoCanceller(), ls.echo_scene(12, double_talk_s=(5, 8)))
    assert result.whole_call_erle_db > 30 > 10 > result.reduction_db


def test_whole_call_erle_counts_the_first_words_and_a_path_change():
    scene = ls.echo_scene(10, change_s=6)
    for linear in (True, False):
        result = ls.cancel(ls.EchoCanceller(linear=linear), scene)
        assert result.whole_call_erle_db == pytest.approx(ratio_db(scene.microphone, result.output), abs=1.5)
        assert (result.whole_call_erle_db < result.erle_db - 10) == linear and "Whole call" in repr(result)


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
def test_drift_is_measured_and_followed(drift_ppm):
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
def test_without_an_echo_the_filter_changes_nothing_and_the_suppressor_soon_lets_go(seed):
    scene = ls.echo_scene(12, double_talk_s=(0, 12), seed=seed)
    np.testing.assert_array_equal(cancelled(ls.EchoCanceller(linear=True), scene.far, scene.near)[0], scene.near)
    output = cancelled(ls.EchoCanceller(), scene.far, scene.near)[0]
    np.testing.assert_array_equal(output[seconds(3.5)], scene.near[seconds(3.5)])
    np.testing.assert_array_equal(cancelled(ls.EchoCanceller(), 0 * scene.far, scene.near)[0], scene.near)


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


def test_an_echo_before_its_reference_is_reported():
    scene = ls.echo_scene(6)
    with pytest.warns(UserWarning, match="reaches 'microphone' 99 ms before 'far'"):
        ls.EchoCanceller()(np.roll(scene.far, RATE // 10), scene.microphone)
    with warnings.catch_warnings(action="error"):
        ls.EchoCanceller()(scene.far, scene.microphone)


def test_a_dc_offset_does_no_harm():
    scene = ls.echo_scene(10)
    output, _ = cancelled(ls.EchoCanceller(linear=True), scene.far, scene.microphone + 0.05)
    assert ratio_db(scene.echo[seconds(6)], output[seconds(6)]) > 25
