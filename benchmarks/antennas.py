"""MIMO detection on one core beside Sionna, in received vectors a second, from samples to exact LLRs.

`python benchmarks/antennas.py record` instead measures Sionna's coded OFDM link for tests/antennas/test_ofdm.py.
"""

import importlib.util
import json
import sys
from pathlib import Path

import numpy as np
from harness import race, report, timed

import linksim as ls

HAS_SIONNA = importlib.util.find_spec("sionna") is not None
FIXTURE = Path(__file__).parents[1] / "tests" / "fixtures" / "sionna-mimo-ofdm.json"
METHOD = (
    "Sionna {} alone, by `python benchmarks/antennas.py record`. A frame has 1018 bits, the terminated (133, 171) code, "
    "a 32 x 64 block interleaver and 16-QAM with linksim's labels. Symbols go to 2 antennas in turn, on 4 OFDM blocks "
    "of 64 subcarriers. Each of the 2 x 2 channels has 4 equal Rayleigh taps, new in every frame. The receiver has "
    "perfect channel knowledge, exact LLRs and a soft Viterbi decoder. `error` is the standard error of `ber`."
)
RANDOM = np.random.default_rng(1)
QAM = ls.QAM(16)

if HAS_SIONNA:
    import sionna
    import torch
    from sionna.phy import channel, mapping, mimo, ofdm
    from sionna.phy.fec import conv

    torch.set_num_threads(1)
    torch.set_grad_enabled(False)
    POINTS = mapping.Constellation("custom", 4, points=torch.tensor(QAM.points, dtype=torch.complex64))


def gaussian(*shape):
    return (RANDOM.normal(size=(*shape, 2)) / np.sqrt(2)).astype(np.float32).view(np.complex64)[..., 0]


def our_side(method, received, matrices, variance):
    chain = ls.MIMODetector(method)
    if method != "ml":
        chain = chain >> ls.SpatialDemultiplexing() >> ls.Demapper("exact")
    chain.tell(matrix_taps=matrices[:, :, None], constellation=QAM)
    detector = chain if method == "ml" else next(iter(chain.blocks.values()))
    detector.tell(noise_variance=variance)
    return timed(lambda: chain.reset()(received), received.shape[1])


def sionna_side(method, received, matrices, variance):
    if not HAS_SIONNA:
        return lambda: (0, None)
    if method == "ml":
        detector = mimo.MaximumLikelihoodDetector("bit", "app", matrices.shape[1], constellation=POINTS)
    else:
        detector = mimo.LinearDetector({"mmse": "lmmse", "zf": "zf"}[method], "bit", "app", constellation=POINTS)
    inputs = [torch.from_numpy(np.moveaxis(array, -1, 0).copy()) for array in (received, matrices)]
    covariance = variance * torch.eye(len(received), dtype=torch.complex64)
    return timed(lambda: -detector(*inputs, covariance).numpy().ravel(), received.shape[1])


def detection(method, antennas, count, target, variance=0.05):
    """Every vector has a matrix of its own."""
    matrices = gaussian(antennas, antennas, count) / antennas**0.5
    sent = RANDOM.choice(QAM.points, (antennas, count)).astype(np.complex64)
    received = np.einsum("rtn,tn->rn", matrices, sent) + variance**0.5 * gaussian(antennas, count)
    ours = our_side(method, received, matrices, variance)
    (rate, llrs), (peer_rate, peer_llrs) = race(ours, sionna_side(method, received, matrices, variance), rounds=4)
    remark = f"LLRs differ by {np.median(np.abs(llrs - peer_llrs)):.0e} in the median" if peer_rate else ""
    report(f"{antennas}x{antennas} {method}, 16-QAM", rate, "Sionna", peer_rate, target, remark)


def sionna_point(method, ebn0_db, frames, batch=250):
    grid = ofdm.ResourceGrid(4, 64, 15e3, num_streams_per_tx=2)
    streams = mimo.StreamManagement(np.array([[1]]), 2)
    if method == "ml":
        detector = ofdm.MaximumLikelihoodDetector("bit", "app", grid, streams, constellation=POINTS)
    else:
        detector = ofdm.LinearDetector("lmmse", "bit", "app", grid, streams, constellation=POINTS)
    encoder = conv.ConvEncoder(("1011011", "1111001"), terminate=True)
    decoder, mapper = conv.ViterbiDecoder(encoder=encoder), mapping.Mapper(constellation=POINTS)
    variance, rates = torch.tensor(256 / 1018 / 10 ** (ebn0_db / 10)), []
    for _ in range(frames // batch):
        bits = mapping.BinarySource()([batch, 1018])
        symbols = mapper(encoder(bits).reshape(batch, 32, 64).mT.reshape(batch, -1))
        sent = ofdm.ResourceGridMapper(grid)(symbols.reshape(batch, 1, 256, 2).mT)
        taps = torch.from_numpy(gaussian(batch, 1, 2, 1, 2, 4, 1) / 8**0.5).expand(-1, -1, -1, -1, -1, -1, 4)
        delays = (torch.arange(4) / (64 * 15e3)).expand(batch, 1, 1, 4)
        response = channel.cir_to_ofdm_channel(channel.subcarrier_frequencies(64, 15e3), taps, delays)
        llrs = detector(channel.ApplyOFDMChannel()(sent, response, variance), response, torch.tensor(0.0), variance)
        llrs = llrs.reshape(batch, 2, 256, 4).transpose(1, 2).reshape(batch, 64, 32).mT.reshape(batch, -1)
        rates += (decoder(llrs) != bits).float().mean(dim=1).tolist()
    ber, error = (float(f"{value:.4g}") for value in (np.mean(rates), np.std(rates) / np.sqrt(frames)))
    return {"method": method, "ebn0_db": ebn0_db, "frames": frames, "ber": ber, "error": error}


def record():
    sionna.phy.config.seed = 1
    rows = []
    for point in [("mmse", 2, 1000), ("mmse", 4, 2000), ("mmse", 6, 3000), ("ml", 2, 1000)]:
        rows.append(sionna_point(*point))
        print(rows[-1], flush=True)
    FIXTURE.write_text(json.dumps({"method": METHOD.format(sionna.__version__), "rows": rows}, indent=1) + "\n")


if __name__ == "__main__":
    if sys.argv[1:] == ["record"]:
        record()
    else:
        detection("mmse", 4, 16384, 10)
        detection("zf", 4, 16384, "none")
        detection("ml", 2, 4096, "none")
