"""The least SNR at which each equalizer meets GSM's limits for speech. Run: python benchmarks/gsm_sensitivity.py"""

import numpy as np

import linksim as ls

FRAMES = 6000
# Profile, km/h, and GSM 05.05's limits in percent: frame erasures, residual errors of class Ib, and of class II.
CONDITIONS = {
    "static": ("static", 0, 0.1, 0.4, 2),
    "TU50": ("tu6", 50, 6, 0.4, 8),
    "RA250": ("ra6", 250, 2, 0.2, 7),
    "HT100": ("ht6", 100, 7, 0.5, 9),
}
SPEECH = np.resize(ls.read_speech(), 160 * FRAMES)


def meets(condition, equalizer, esn0_db):
    profile, speed_kmh, erasures, class_ib, class_ii = condition
    call = ls.gsm_call(SPEECH, profile, speed_kmh, esn0_db=esn0_db, equalizer=equalizer)
    # The standard lets a receiver trade the first two limits against each other, by a factor of up to 1.6.
    factor = max(100 * call.frame_erasure_rate / erasures, 1)
    return factor <= 1.6 and 100 * call.class_ib_ber <= class_ib / factor and 100 * call.class_ii_ber <= class_ii


def least_esn0_db(condition, equalizer):
    """By bisection to a quarter of a dB, or None if 18 dB is too little."""
    low, high = 2.0, 18.0
    while high - low > 0.25:
        middle = (low + high) / 2
        low, high = (low, middle) if meets(condition, equalizer, middle) else (middle, high)
    return high if high < 18 else None


if __name__ == "__main__":
    print("Equalizer", *CONDITIONS, sep="\t")
    for name in ("bcjr", "mlse", "dfe", "linear", "none"):
        print(name, *(least_esn0_db(condition, name) for condition in CONDITIONS.values()), sep="\t", flush=True)
