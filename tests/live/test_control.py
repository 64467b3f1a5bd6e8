import numpy as np
import pytest

import linksim as ls
from linksim.live.sounds import with_hum
from tests.support import ratio_db

RATE = 8000
PATH = np.append(np.zeros(1200), 0.05)
pytestmark = pytest.mark.filterwarnings("ignore:The loop takes", "ignore:The path changed")


def times(seconds):
    return np.arange(round(seconds * RATE)) / RATE


def hum_at(frequency_hz, count=3):
    """`frequency_hz` is given for each sample."""
    phases = 2 * np.pi * np.cumsum(frequency_hz) / RATE
    return 0.005 * sum(np.sin(order * phases + order) / order for order in range(1, count + 1))


def noise_like(sound, level_db=-80):
    return np.random.default_rng(1).normal(0, 10 ** (level_db / 20), len(sound))


def controller_at(frequency_hz, **settings):
    return ls.HumController(frequency_hz, **{"secondary": PATH, "sample_rate_hz": RATE} | settings)


def true_db(hum, left, seconds):
    """Over the last so many seconds of what is left."""
    end = slice(len(left) - round(seconds * RATE), len(left))
    return ratio_db(hum[end], left[end])


@pytest.mark.parametrize(("frequency_hz", "off_hz", "slope"), [(200, 1, 0), (50, -1, 0.05), (500, 12, -0.05)])
def test_the_hum_is_found_and_followed(frequency_hz, off_hz, slope):
    course_hz = frequency_hz + off_hz + slope * times(6)
    hum, controller = hum_at(course_hz), controller_at(frequency_hz)
    heard, _ = ls.close_loop(controller, PATH, hum + noise_like(hum))
    reduction_db = true_db(hum, heard - noise_like(hum), 1.1)
    assert reduction_db > 20 and controller.reduction_db == pytest.approx(reduction_db, abs=1.5)
    assert controller.found_hz == pytest.approx(course_hz[-1], abs=0.05) and not controller.notes


def test_harmonics_that_are_not_cancelled_count_as_left():
    hum, controller = hum_at(201 + 0 * times(6), 6), controller_at(200, orders=2)
    ls.close_loop(controller, PATH, hum + noise_like(hum))
    powers = 1 / np.arange(1, 7) ** 2
    assert controller.reduction_db == pytest.approx(10 * np.log10(powers.sum() / powers[2:].sum()), abs=0.3)


def test_it_finds_the_path_by_itself():
    hum, path = 4 * hum_at(101 + 0.05 * times(7)), np.pad(ls.Room(0.01, 1, sample_rate_hz=RATE).taps, (100, 0))
    heard, _ = ls.close_loop(controller_at(100, secondary=None, secondary_length=300), path, hum)
    assert true_db(hum, heard, 1) > 20


def test_it_recovers_when_the_path_turns_over():
    hum, controller = hum_at(201 + 0 * times(12)), controller_at(200)
    ls.close_loop(controller, PATH, hum[: 5 * RATE])
    heard, _ = ls.close_loop(controller, -PATH, hum[5 * RATE :])
    assert ratio_db(hum[-RATE:], heard[-RATE:]) > 20 and not controller.stopped


def test_a_talker_as_loud_as_the_hum_does_not_throw_it_off():
    hum, talker = hum_at(121 + 0.05 * times(10)), ls.echo_scene(10, RATE).far
    other = talker * np.std(hum) / np.std(talker) + noise_like(hum)
    heard, _ = ls.close_loop(controller_at(120), PATH, hum + other)
    assert true_db(hum, heard - other, 5) > 15


def test_without_a_hum_nothing_is_played():
    talker, controller = ls.echo_scene(8, RATE).far, controller_at(120)
    _, played = ls.close_loop(controller, PATH, talker + noise_like(talker, -60))
    assert not played.any() and controller.reduction_db is None


def test_the_speaker_falls_silent_with_the_hum_and_comes_back_with_it():
    seconds = times(13)
    hum, controller = hum_at(201 - 3 * (seconds > 6)) * ((seconds < 4) | (seconds > 8)), controller_at(200)
    heard, played = ls.close_loop(controller, PATH, hum + noise_like(hum))
    assert ratio_db(played[3 * RATE : 4 * RATE], played[6 * RATE : 7 * RATE] + 1e-9) > 40
    assert true_db(hum, heard, 1) > 20 and not controller.stopped


def test_a_weak_speaker_keeps_its_limit_and_says_so():
    hum, controller = hum_at(201 + 0 * times(6), 1), controller_at(200, limit=0.05)
    heard, played = ls.close_loop(controller, PATH, hum)
    assert np.abs(played).max() <= 0.05 + 1e-9 and "6 dB too weak" in controller.notes[0]
    assert true_db(hum, heard, 1) == pytest.approx(6, abs=0.3)


def test_chunks_change_nothing():
    hum = hum_at(201 + 0 * times(2.5))
    controller = controller_at(200)
    pieces = [controller(piece) for piece in np.array_split(hum, 77)]
    assert np.array_equal(np.concatenate(pieces), whole := controller_at(200)(hum)) and whole.any()


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"speakers": 2, "secondary": None}, "one speaker"), ({"orders": [1, 1.01]}, "apart"), ({"orders": [30]}, "half")],
)
def test_what_it_cannot_do_is_refused(settings, words):
    with pytest.raises(ls.LinksimError, match=words):
        controller_at(200, **settings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("frequency_hz", "drift_ppm", "delay_s"), [(200, 100, 0.03), (500, -300, 0.03), (60, 100, 0.4)]
)
def test_a_drifting_hum_falls_across_two_clocks(frequency_hz, drift_ppm, delay_s):
    hum = hum_at(frequency_hz + 1 + 0.05 * times(34))
    card = ls.SimulatedCard(sound=hum, drift_ppm=drift_ppm, delay_s=delay_s, noise_db=None)
    result = ls.control_noise(frequency_hz, card, 20)
    heard = result.run.tracks["microphone"]
    assert true_db(hum, heard, 15) > 15 and result.reduction_db == pytest.approx(true_db(hum, heard, 5), abs=1.5)


@pytest.mark.slow
def test_the_laptop_s_wandering_hum_falls():
    card = with_hum(ls.SimulatedCard(laptop=True), 200)
    alone = ls.run_live(ls.Gain(1), card, 8, source=np.zeros(1), sample_rate_hz=RATE).tracks["microphone"]
    heard = ls.control_noise(200, card, 12).run.tracks["microphone"]
    assert ratio_db(alone[-3 * RATE :], heard[-3 * RATE :]) > 15


@pytest.mark.slow
def test_it_stops_and_says_so_if_it_makes_the_hum_louder():
    hum = hum_at(200 + 2 * np.sin(np.pi * times(40)))
    with pytest.warns(UserWarning, match="Active control stopped after"):
        result = ls.control_noise(200, ls.SimulatedCard(sound=hum, delay_s=0.3), 25)
    assert not result.run.tracks["speaker"][-RATE:].any() and result.reduction_db == pytest.approx(0, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("until_s", "words"), [(0, "No hum was found between 190 and 210 Hz"), (15, "had stopped")])
def test_no_reduction_is_claimed_without_a_hum(until_s, words):
    hum = hum_at(201 + 0 * times(30)) * (times(30) < until_s)
    with pytest.warns(UserWarning, match=words):
        assert ls.control_noise(200, ls.SimulatedCard(sound=hum), 10).reduction_db == 0


def test_a_hum_that_the_user_gave_the_card_is_kept():
    assert with_hum(ls.SimulatedCard(hum_hz=201), 200).hum_hz == 201
    assert with_hum(ls.SimulatedCard(laptop=True), 200).hum_hz == 200
