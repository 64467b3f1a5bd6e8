"""The blind coherent receiver against OptiCommPy's, on one dual-polarisation 16-QAM signal and one core.

    python benchmarks/coherent.py SIGNAL.npz

The file holds `received` (samples, 2) and `symbols` (symbols, 2): 32 GBd at 2 samples per symbol, with a root raised
cosine pulse of rolloff 0.1, after 100 km at 16 ps/(nm km). OptiCommPy and tqdm must be on PYTHONPATH. Times are CPU
times.
"""

import sys
import time

import numpy as np
from harness import one_core
from scipy import signal

import linksim as ls
from linksim.modem.information import gmi_of_estimates, nearest_labels

QAM = ls.QAM(16)
PULSE = ls.Pulse("rrc", samples_per_symbol=2, rolloff=0.1, span=64).taps
COUNTED = slice(12000, 32568)  # OptiCommPy has converged by then.
STAGES = ("matched filter", "dispersion", "butterfly", "phase search")


def our_stages():
    # The signal was made with the conjugate of linksim's H(f).
    compensator = ls.DispersionCompensator(100, 1552.5, -16, sample_rate_hz=64e9)
    return [
        lambda samples: ls.FIR(PULSE).run(samples.T),
        compensator.run,
        lambda samples: ls.Butterfly().run(samples, constellation=QAM, samples_per_symbol=2),
        lambda symbols: ls.BlindPhaseSearch().run(symbols, constellation=QAM),
    ]


def peer_stages(symbols):
    from optic.dsp.carrierRecovery import cpr
    from optic.dsp.core import firFilter, pnorm
    from optic.dsp.equalization import edc, mimoAdaptEqualizer
    from optic.utils import parameters

    def settings(**values):
        made = parameters()
        vars(made).update(values)
        return made

    rules = {"alg": ["cma", "rde"], "mu": [5e-3, 1e-3], "L": [8000, symbols - 8000], "numIter": 2}
    return [
        lambda samples: firFilter(PULSE, samples),
        lambda samples: edc(samples, settings(L=100, D=16, Fc=193.1e12, Fs=64e9, Rs=32e9)),
        lambda samples: mimoAdaptEqualizer(pnorm(samples), settings(nTaps=15, SpS=2, M=16, prgsBar=False, **rules)),
        lambda estimates: cpr(estimates, settings(alg="bps", M=16, N=25, B=64, runFOE=False)).T,
    ]


def through(stages, values):
    seconds = []
    for stage in stages:
        started = time.process_time()
        values = stage(values)
        seconds.append(time.process_time() - started)
    return values, seconds


def quality(outputs, sent):
    """Each output's BER and GMI, once its stream, delay and quarter turn have been found."""
    figures = []
    for output in outputs.astype(complex):
        matches = np.array([signal.correlate(output, own) for own in sent])
        stream, place = np.unravel_index(np.abs(matches).argmax(), matches.shape)
        turns = round(np.angle(matches[stream, place]) / (np.pi / 2))
        estimates, wanted = np.roll(output, sent.shape[1] - 1 - place)[COUNTED] / 1j**turns, sent[stream, COUNTED]
        wrong = nearest_labels(estimates, QAM) ^ nearest_labels(wanted, QAM)
        figures.append((np.bitwise_count(wrong).mean() / 4, gmi_of_estimates(estimates, wanted, QAM)))
    return np.array(figures)


def main(path):
    with np.load(path) as file:
        received, sent = file["received"], file["symbols"].T.astype(complex) / np.sqrt(10)
    sides = {"linksim": our_stages()}
    try:
        sides["OptiCommPy"] = peer_stages(sent.shape[1])
    except ImportError:
        print("OptiCommPy is not installed")
    with one_core():
        rounds = [{name: through(stages, received) for name, stages in sides.items()} for _ in range(6)]
    best = {name: np.min([own[name][1] for own in rounds], axis=0) for name in sides}
    for name, seconds in best.items():
        ber, gmi = quality(rounds[-1][name][0], sent).mean(axis=0)
        times = ", ".join(f"{stage} {1e3 * own:.1f} ms" for stage, own in zip(STAGES, seconds, strict=True))
        print(f"{name:11} BER {ber:.2e}  GMI {gmi:.3f}  {times}")
    if len(best) == 2:
        ours, peer = best.values()
        print(f"Ratio of speeds: {peer.sum() / ours.sum():.1f} (target 5)")
        print(f"Butterfly and phase search alone: {peer[2:].sum() / ours[2:].sum():.1f}")


if __name__ == "__main__":
    main(sys.argv[1])
