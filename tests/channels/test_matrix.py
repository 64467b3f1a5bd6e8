"""Channels that are given as matrices, typed in or read from files."""

import h5py
import numpy as np
import pytest
from scipy import io

import linksim as ls
from tests.support import assert_binomial, reference_file

INTEL_SUBCARRIERS = [*range(-28, 0, 2), -1, *range(1, 28, 2), 28]


def gaussian(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("taps", [1, 4])
def test_matrix_taps_convolve_and_sum_in_any_order_of_axes(taps):
    matrix, sent = gaussian(3, 2, taps), gaussian(2, 50, seed=1)
    expected = [sum(np.convolve(h, x)[:50] for h, x in zip(row, sent, strict=True)) / 2**0.5 for row in matrix]
    channel = ls.MatrixChannel(matrix.transpose(2, 0, 1), axes="tap, receive, transmit")
    assert np.allclose(np.hstack([channel(sent[:, :7]), channel(sent[:, 7:])]), expected)
    assert np.allclose(channel.true_taps(1)[..., 0], matrix / 2**0.5)


def test_each_frame_draws_one_measurement_whatever_the_batch():
    channel = ls.MatrixChannel(np.arange(1, 7).reshape(2, 3), axes=["frame", "frame"], seed=1)
    drawn = channel(np.ones((3000, 1, 1))).ravel()
    for gain in range(1, 7):
        assert_binomial(np.sum(drawn == gain), 3000, 1 / 6)
    assert (channel.reset(first_stream=10)(np.ones((5, 1, 1))).ravel() == drawn[10:15]).all()


def test_normalisation_is_over_all_measurements_or_within_each():
    given = {"matrix": [[3, 4], [6, 8]], "axes": ["frame", "tap"]}
    powers = {
        how: np.sum(ls.MatrixChannel(**given, normalize=how).matrices ** 2, axis=4).ravel()
        for how in ("none", "mean", "each")
    }
    assert np.allclose(list(powers.values()), [[25, 100], [0.4, 1.6], [1, 1]])


@pytest.mark.parametrize("antennas", [1, 2])
def test_a_replay_interpolates_its_snapshots_and_holds_the_last(antennas):
    record = 3 + np.cumsum(0.2 * gaussian(5, antennas, antennas, 3), axis=0)
    sent, times = gaussian(antennas, 60, seed=1), np.arange(60)
    taps = np.apply_along_axis(lambda gains: np.interp(times, 10 * np.arange(5), gains), 0, record) / antennas**0.5
    delayed = np.array([np.pad(sent, ((0, 0), (lag, 0)))[:, :60] for lag in range(3)])
    channel = ls.MatrixChannel(record, "time receive transmit tap", snapshot_rate_hz=100, sample_rate_hz=1000)
    output = np.concatenate([channel(sent[None, :, :13]), channel(sent[None, :, 13:])], axis=-1)
    assert np.allclose(output, np.einsum("nrtk,ktn->rn", taps, delayed))


def test_frames_replay_stretches_that_lie_inside_the_recording(capsys):
    channel = ls.MatrixChannel(np.linspace(1, 2, 11), ["time"], snapshot_interval=100)
    link = ls.Link(ls.PSK(2), channel, bits=200)
    gains = np.array([link.probe(seed=seed)["matrix_channel.taps"][0, :200] for seed in range(8)])
    assert np.allclose(np.diff(gains), 1e-3)
    assert np.ptp(gains[:, 0]) > 0.3
    ls.Link(ls.PSK(2), channel, bits=2000).explain()
    assert "shorter frames" in capsys.readouterr().out


def test_fitted_taps_are_those_behind_a_frequency_response():
    taps = gaussian(6, 2, 7)
    response = np.fft.fft(taps, 64)[..., INTEL_SUBCARRIERS]
    channel = ls.MatrixChannel(response, "frame receive subcarrier", subcarriers=INTEL_SUBCARRIERS, fft_size=64)
    assert np.allclose(channel.matrices[:, 0, :, 0], taps, atol=0.01)


def test_measured_wifi_channels_keep_their_response_and_a_poor_fit_is_reported():
    path = reference_file("antennas/wifi_measured_csi.npz")
    settings = {"axes": "frame subcarrier receive transmit", "subcarriers": INTEL_SUBCARRIERS, "fft_size": 64}
    fitted = np.fft.fft(ls.MatrixChannel(f"{path}:rx3_tx2", **settings).matrices[:, 0], 64)[..., INTEL_SUBCARRIERS]
    measured = np.moveaxis(np.load(path)["rx3_tx2"], 1, -1)
    assert np.linalg.norm(np.abs(fitted) - np.abs(measured)) < 0.1 * np.linalg.norm(measured)
    with pytest.warns(UserWarning, match="fitted taps miss"):
        ls.MatrixChannel(f"{path}:rx3_tx3", **settings)


def test_every_kind_of_file_gives_the_same_matrices(tmp_path):
    array = gaussian(4, 3, 2)
    np.save(tmp_path / "h.npy", np.asfortranarray(array))
    np.savez(tmp_path / "h.npz", h=array, other=np.ones(5))
    io.savemat(tmp_path / "h.mat", {"data": {"h": array}, "fs": 1e6})
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        file["h"] = np.ascontiguousarray(array.T).view([("real", float), ("imag", float)])
        file["h"].attrs["MATLAB_class"] = np.bytes_("double")
    with (tmp_path / "new.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    for name in ("h.npy", "h.npz:h", "h.mat", "new.mat"):
        channel = ls.MatrixChannel(tmp_path / name, "frame receive transmit")
        assert np.array_equal(channel.matrices[:, 0, :, :, 0], array)
    assert ls.MatrixChannel(tmp_path / "h.mat", "frame receive transmit tap").matrices.shape == (4, 1, 3, 2, 1)
    with pytest.raises(ls.LinksimError, match=r"h\.npz:h"):
        ls.MatrixChannel(tmp_path / "h.npz", "frame receive transmit")
    with pytest.raises(ls.LinksimError, match=r"shape \(4, 3, 2\); say what each axis means"):
        ls.MatrixChannel(tmp_path / "h.npy")


@pytest.mark.slow
def test_a_file_lies_beside_its_experiment_and_resuming_notices_a_change(tmp_path):
    (tmp_path / "link.toml").write_text(
        'transmitter = [{ block = "psk", order = 2 }]\n'
        'channel = [{ block = "matrix_channel", matrix = "h.npy", axes = ["frame"] }, { block = "awgn" }]\n'
        "[sweep]\nebn0_db = [3]\n[stop]\nmax_bits = 8000\n"
    )
    np.save(tmp_path / "h.npy", [1.0, 0.5])
    ls.load_experiment(tmp_path / "link.toml").run(tmp_path / "out", workers=1)
    np.save(tmp_path / "h.npy", [1.0, 0.4])
    with pytest.raises(ls.LinksimError, match="channel"):
        ls.load_experiment(tmp_path / "link.toml").run(tmp_path / "out", workers=1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"matrix": [[1, 2], [3]]}, "differ in length"),
        ({"matrix": [[[1, 0], [0, 1]]]}, "say what each axis means"),
        ({"matrix": [[1, np.nan]]}, r"\[0, 1\].*not finite"),
        ({"matrix": [[1], [0]], "axes": "frame tap"}, "all zeros"),
        ({"matrix": [[1]], "axes": "tap"}, "one for each axis"),
        ({"matrix": [[1]], "axes": "tap tap"}, "two axes"),
        ({"matrix": np.ones((100, 2))}, "order of axes"),
        ({"matrix": [1, 1], "axes": "time"}, "snapshot_interval"),
        ({"matrix": [1, 1], "axes": "subcarrier"}, "fft_size"),
        ({"matrix": [1, 1], "axes": "subcarrier", "subcarriers": [-2, 2], "fft_size": 4}, "different bins"),
        ({"matrix": "missing.npy", "axes": "tap"}, "no such file"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ls.LinksimError, match=message):
        ls.MatrixChannel(**settings)
