import numpy as np
import pytest

import linksim as ls


@pytest.mark.slow
@pytest.mark.parametrize(("code", "pulse"), [([], []), ([ls.Convolutional()], [ls.Pulse("rrc", 2)])])
def test_every_frame_of_ofdm_is_received(tmp_path, code, pulse):
    sender = [*code, ls.QAM(16), ls.OFDM(64, 16, 52, training_blocks=2), *pulse]
    link = ls.Link(sender, ls.FIR([1, 1, 1, 1]) >> ls.AWGN(), ls.OFDMReceiver("estimated"), bits=2000)
    frames = [link.probe(ebn0_db=30, seed=seed) for seed in range(3)]
    length = (2 + (20 if code else 10)) * (160 if pulse else 80) + 40 * len(pulse)
    parts = [
        np.append(np.zeros(gap), frame["pulse" if pulse else "ofdm"][:length])
        for gap, frame in zip((3001, 0, 777), frames, strict=True)
    ]
    air = ls.ClockOffset(50, 0.4) >> ls.CarrierOffset(-0.02) >> ls.AWGN(variance=1e-3, seed=1)
    ls.write_recording(tmp_path / "a.sigmf-meta", 0.01 * air(np.concatenate([*parts, np.zeros(100)])), 1e6)
    reception = ls.receive(tmp_path / "a.sigmf-meta", experiment=link)
    np.testing.assert_array_equal(reception.bits, np.ravel([frame["random_bits"][:2000] for frame in frames]))
