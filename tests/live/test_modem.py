import zlib
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from scipy import signal

import linksim as ls
from linksim.live.acoustic.modes import LABEL
from linksim.live.collecting import BYTES, Collector
from linksim.live.listening import Listener
from linksim.live.modem import modes_of
from linksim.live.transfer import packets_of
from tests.support import reference_file

slow = pytest.mark.slow
RATE = 48000
SENT_DB = -20 + 20 * np.log10(0.35)
DATA = np.random.default_rng(1).bytes(3000)
BOOTH, LECTURE = "rooms/air_binaural_booth_1_0_1", "rooms/air_binaural_lecture_1_0_1"
ROOMS = (
    BOOTH,
    LECTURE,
    "rooms/air_binaural_meeting_1_0_1",
    "rooms/air_binaural_office_1_0_3",
    "rooms/air_phone_kitchen_hfrp_0",
    "rooms/air_phone_office_hfrp_0",
)
NARROW = "echo/rir/air_binaural_meeting_1_0_3"  # Nothing above 8 kHz.


def card_in(room, snr_db=30, **flaws):
    """The path loses 6 dB over the band of the first mode, and the SNR is that of what is left."""
    if isinstance(room, str):
        taps, rate = soundfile.read(reference_file(f"{room}.wav"))
        taps = signal.resample_poly(taps, RATE // rate, 1)
    else:
        taps = room.replace(sample_rate_hz=RATE).taps
    taps = taps / 2 / np.sqrt(np.mean(np.abs(np.fft.rfft(taps, 2 * RATE)[2 * 1800 : 2 * 13800]) ** 2))
    settings = {"path": taps, "noise_db": SENT_DB - 6 - snr_db, "drift_ppm": 60, "roll_off_hz": 300}
    return ls.SimulatedCard(**settings | flaws)


def whole_run_rate(card, data=DATA):
    result = ls.transfer(data, card)
    assert result.data == data
    return 8 * len(data) / result.run.duration_s


def modes_heard(result):
    return [arrival.mode for arrival in packets_of(result)[0]]


def received(sound, modem=None, **options):
    card = ls.SimulatedCard(sound=np.pad(sound, (0, 15 * RATE)), noise_db=None)
    return ls.transfer(None, card, modem, mode="receive", duration_s=5, **options)


def recorded(data, card, modem=None, **options):
    return ls.transfer(data, card, modem, mode="send", **options).run.tracks["microphone"]


def packets_in(*sounds):
    listener, sound = Listener(ls.Modem()), np.concatenate([np.zeros(1000), *sounds, np.zeros(2 * RATE)])
    return [packet for piece in np.array_split(sound, len(sound) // 3000) for packet in listener(piece)]


def bang(start_s, length_s=0.5):
    noise = np.random.default_rng(2).normal(0, 0.1, round(length_s * RATE))
    return np.pad(noise, (round(start_s * RATE), 60 * RATE))


@slow
def test_3_kb_cross_six_measured_rooms():
    rates = [whole_run_rate(card_in(room)) for room in ROOMS]
    assert np.median(rates) >= 5000 and rates[0] >= 10_000


@slow
@pytest.mark.parametrize("flaw", [{"sway_mm": 20, "sway_hz": 0.5}, {"gain_control": True}], ids=str)
def test_sway_and_gain_control_do_not_slow_the_booth(flaw):
    assert whole_run_rate(card_in(BOOTH, **flaw)) >= 10_000


@slow
@pytest.mark.parametrize(
    ("room", "changes"),
    [
        (LECTURE, {"snr_db": 15}),
        (LECTURE, {"snr_db": 0}),
        (LECTURE, {"distortion": 0.3}),
        (LECTURE, {"drift_ppm": -1000}),
        (LECTURE, {"delay_s": 1.2}),
        (ls.Room(0.3, 1), {"sway_mm": 20, "gain_control": True}),
        (ls.Room(1.2, 4, 300), {}),
    ],
    ids=lambda value: f"{value!s:.50}",
)
def test_harder_rooms_and_cards_still_deliver(room, changes):
    assert ls.transfer(DATA, card_in(room, **changes)).data == DATA


@slow
def test_a_laptop_and_a_whistle_10_db_above_the_signal_cost_no_packet():
    whistle = 10 ** ((SENT_DB - 6 + 13) / 20) * np.sin(2 * np.pi * 2000 / RATE * np.arange(RATE))
    for card in (ls.SimulatedCard(laptop=True), ls.SimulatedCard(sound=whistle)):
        result = ls.transfer(DATA, card)
        assert result.data == DATA and not result.resent


@slow
def test_the_tracked_delay_is_the_cards_sway():
    heard = packets_of(ls.transfer(DATA, ls.SimulatedCard(sway_mm=20, sway_hz=1)))[1].reception
    inside = (heard.times_s > 0.05) & (heard.times_s < heard.times_s[-1] - 0.15)
    angles = 2 * np.pi * heard.times_s[inside]
    shapes = np.transpose([np.sin(angles), np.cos(angles), np.ones(len(angles))])
    fitted = np.linalg.lstsq(shapes, heard.delays_s[inside], rcond=None)[0]
    assert 343e3 * np.hypot(*fitted[:2]) == pytest.approx(20, rel=0.02)


@slow
def test_a_narrow_band_makes_it_step_down_and_the_rate_counts_the_loss():
    result = ls.transfer(DATA, card_in(NARROW))
    assert result.data == DATA and result.resent and result.modem.symbol_rate_hz == 6000
    sounding = np.flatnonzero(result.run.tracks["speaker"])
    assert result.bit_rate_hz == pytest.approx(8 * len(DATA) * RATE / np.ptp(sounding), rel=0.001)
    assert ls.transfer(None, card_in(NARROW), duration_s=2).ber == 0


@slow
def test_it_steps_back_up_after_a_bang():
    data = 15 * DATA
    result = ls.transfer(data, ls.SimulatedCard(sound=bang(3)))
    rates = [mode.bit_rate_hz for mode in modes_heard(result)]
    assert result.data == data and result.resent and min(rates) < rates[0] == rates[-1]


@slow
def test_given_settings_stay_fixed_while_the_others_adapt():
    result = ls.transfer(DATA[:500], card_in(ls.Room(0.3, 1), -3), ls.Modem("qpsk", carrier_hz=4000))
    modes = modes_heard(result)
    assert result.ok and modes[-1].band.symbol_rate_hz < 6000
    assert {(mode.modulator.bits_per_symbol, mode.band.carrier_hz) for mode in modes} == {(2, 4000)}
    result = ls.transfer(DATA[:500], card_in(NARROW), ls.Modem("64qam", "mmse", "none", 12000))
    assert not result.ok and result.data is None and result.missing == [0] and "DAMAGED" in repr(result)
    assert {(mode.modulator.bits_per_symbol, mode.code, mode.band.stride) for mode in modes_heard(result)} == {
        (6, "none", 2)
    }


def test_what_is_not_given_starts_from_16_qam_at_6000_bd():
    assert str(modes_of(ls.Modem(equalizer="dfe"))[0]) == "16-QAM at 6000 Bd on 4200 Hz; code convolutional"
    assert str(modes_of(ls.Modem("8psk"), True)[0]).startswith("8-PSK at 6000 Bd")
    assert ls.Modem("qpsk").replace(code="ldpc").symbol_rate_hz is None


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"symbol_rate_hz": 7000}, "24000 over a whole number"),
        ({"carrier_hz": 500}, "between 1300 and 19800"),
        ({"carrier_hz": 3000, "symbol_rate_hz": 6000}, "between 3700 and 17400"),
        ({"modulation": "dqpsk"}, "give bpsk"),
        ({"equalizer": "magic"}, "turbo"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ls.LinksimError, match=message):
        ls.Modem(**settings)


@slow
@pytest.mark.parametrize(("room", "snr_db"), [(LECTURE, 15), (NARROW, 15), (ls.Room(1, 3), 30)], ids=range(3))
def test_two_machines_need_no_settings(room, snr_db):
    assert received(recorded(DATA, card_in(room, snr_db, sway_mm=10, gain_control=True))).data == DATA


@slow
@pytest.mark.parametrize(
    "modem",
    [ls.Modem("4pam", code="ldpc"), ls.Modem("8psk", code="punctured", symbol_rate_hz=2000, carrier_hz=18500.4)],
    ids=range(2),
)
def test_the_header_names_the_senders_settings(modem):
    result = received(recorded("Grüße", ls.SimulatedCard(drift_ppm=50), modem))
    assert result.data == "Grüße" and result.modem.code == modem.code
    np.testing.assert_array_equal(result.modem.modulation.points, modem.modulation.points)


def test_a_high_carrier_takes_its_header_along():
    sound = modes_of(ls.Modem(carrier_hz=18500, symbol_rate_hz=2000))[0].sound(bytes(LABEL.size), 0)
    frequencies, powers = signal.welch(sound, RATE)
    assert powers[frequencies < 15000].sum() < 1e-3 * powers.sum()


@slow
def test_a_constellation_of_ones_own_must_be_given_to_the_receiver():
    modem = ls.Modem(ls.Constellation([1, 1j, -1, -2j]))
    sound = recorded("Hello", ls.SimulatedCard(), modem)
    assert received(sound, modem).data == "Hello"
    with pytest.warns(UserWarning, match="give the receiver the same modulation"):
        assert not received(sound).ok


@slow
@pytest.mark.parametrize("equalizer", ["turbo", "mmse", "dfe", "linear", "lms", "none", ls.DFE(8, 4)], ids=range(7))
def test_each_equalizer_carries_text(equalizer):
    assert ls.transfer("Grüße", ls.SimulatedCard(drift_ppm=50), ls.Modem("qpsk", equalizer)).data == "Grüße"


@slow
def test_100_kb_cross_a_short_room_at_25_db_with_drift():
    data = np.random.default_rng(1).bytes(100_000)
    card = ls.SimulatedCard(path=ls.Room(0.02, 1, 0.1, loss_db=0), drift_ppm=100, noise_db=SENT_DB - 25)
    result = ls.transfer(data, card)
    assert result.data == data and not result.resent and 8 * len(data) / result.run.duration_s > 20_000


@slow
def test_uncoded_errors_are_those_of_theory_at_the_measured_snr():
    card, modem = ls.SimulatedCard(path=None, noise_db=SENT_DB - 3), ls.Modem("qpsk", code="none")
    ebn0_db = 3 + 10 * np.log10(RATE / 2 / 6000 / 2)
    result = ls.transfer(None, card, modem, duration_s=16)
    bits = sum(arrival.bits for arrival in packets_of(result)[0])
    least, most = (bits * ls.theory_ber(ls.PSK(4), ebn0_db - loss_db) for loss_db in (0, 0.3))
    assert least - 3 * least**0.5 < bits * result.ber < most + 3 * most**0.5


@slow
def test_a_receiver_reports_a_bang_and_saves_nothing_unless_a_repeat_mends_it(tmp_path):
    card = ls.SimulatedCard(sound=bang(6, 2))
    (tmp_path / "received.bin").write_text("an earlier run's")
    heard = received(recorded(2 * DATA, card), out=tmp_path, overwrite=True)
    assert not heard.ok and heard.data is None and (heard.packets, heard.missing) == (4, [1])
    assert "DAMAGED" in (tmp_path / "report.html").read_text() and not (tmp_path / "received.bin").exists()
    assert received(recorded(2 * DATA, card, repeats=2), out=tmp_path, overwrite=True).ok
    assert (tmp_path / "received.bin").read_bytes() == 2 * DATA


@slow
def test_whole_packets_of_another_content_or_with_a_wrong_checksum_give_no_data():
    mode, checksum = modes_of(ls.Modem())[0], zlib.crc32(b"abcd")
    pieces = [(0, checksum, b"ab"), (2, checksum + 1, b"cd"), (3, checksum, b"de"), (2, checksum, b"cx")]
    sounds = [mode.sound(LABEL.pack(BYTES, start, 4, check) + data, 0) for start, check, data in pieces]
    collector, states = Collector(), []
    for packet in packets_in(*sounds):
        collector.add(packet)
        states.append((packet.reception.is_whole, collector.is_complete, collector.content()))
    assert states == [(True, False, None)] * 3 + [(True, True, None)]


@slow
def test_a_slip_of_the_card_costs_one_packet_at_most():
    sound = replace(modes_of(ls.Modem())[0], code="convolutional").sound(DATA, 0)
    packets = packets_in(np.delete(sound, slice(40_000, 42_000)), sound)
    assert [packet.reception.is_whole for packet in packets] == [False, True]


@slow
def test_a_slow_machine_gets_its_packets_late_and_keeps_serving_the_card(monkeypatch):
    clock = [0.0]

    def tick():
        clock[0] += 0.125  # Each step takes so long.
        return clock[0]

    sound = np.pad(modes_of(ls.Modem())[0].sound(DATA, 0), (1000, 10 * RATE))
    listener, packets, steps = Listener(ls.Modem(), real_time=True), [], []
    monkeypatch.setattr("linksim.live.listening.perf_counter", tick)
    for piece in np.array_split(sound, len(sound) // 3000):
        before = clock[0]
        packets += listener(piece)
        steps.append(round((clock[0] - before) / 0.25))
    assert max(steps) == 1 and 0.125 * sum(steps) < len(sound) / RATE
    assert [packet.reception.content for packet in packets] == [DATA]


@slow
def test_noise_alone_is_no_transfer_and_a_deaf_loop_gives_up():
    result = ls.transfer(None, ls.SimulatedCard(noise_db=-30), mode="receive", duration_s=5)
    assert not result.ok and "NOTHING ARRIVED" in repr(result)
    result = ls.transfer(100 * DATA, ls.SimulatedCard(path=[1e-9]))
    assert "NOTHING ARRIVED" in repr(result) and result.run.duration_s < 30


@slow
def test_nothing_and_repeats_arrive():
    assert ls.transfer("", ls.SimulatedCard()).data == ""
    result = ls.transfer(DATA, ls.SimulatedCard(), repeats=2)
    assert result.data == DATA and result.packets == 1 and len(modes_heard(result)) == 2


@slow
def test_the_plot_shows_each_stage_of_the_equalizer(tmp_path):
    result = ls.transfer(DATA, card_in(ls.Room(0.5, 1.5)))
    heard = packets_of(result)[1].reception
    points = result.modem.modulation.points
    errors = [np.mean(np.abs(stage[:, None] - points).min(axis=1) ** 2) for stage in heard[2:5]]
    titles = [ax.get_title() for ax in result.plot(tmp_path / "modem.png").axes]
    assert errors[0] > errors[1] > errors[2] and titles[2] == f"After pass {heard.passes}"
