"""A synthetic talker, so that experiments with speech need no files."""

import numpy as np
from scipy import signal

# The first three formants of six vowels, in hertz, after Peterson and Barney's averages for men.
_VOWELS = (
    (270, 2290, 3010),
    (530, 1840, 2480),
    (660, 1720, 2410),
    (730, 1090, 2440),
    (570, 840, 2410),
    (300, 870, 2240),
)


def babble(length: int, sample_rate_hz: float, pitch_hz: float, rng: np.random.Generator) -> np.ndarray:
    """Phrases of meaningless syllables, with the spectrum, pitch and pauses of speech, at an RMS of about 1."""
    pieces: list[np.ndarray] = []
    count = 0
    while count < length:
        phrase = []
        for _ in range(rng.integers(4, 12)):
            if rng.random() < 0.6:
                phrase.append(_fricative(sample_rate_hz, rng))
            phrase += [_vowel(sample_rate_hz, pitch_hz, rng), np.zeros(int(rng.uniform(0, 0.05) * sample_rate_hz))]
        pieces.append(np.concatenate([*phrase, np.zeros(int(rng.uniform(0.15, 0.45) * sample_rate_hz))]))
        count += len(pieces[-1])
    return np.concatenate([np.zeros(0), *pieces])[:length]


def _vowel(rate: float, pitch_hz: float, rng: np.random.Generator) -> np.ndarray:
    length = int(rng.uniform(0.09, 0.24) * rate)
    pitch = pitch_hz * np.geomspace(rng.uniform(0.8, 1.25), rng.uniform(0.8, 1.25), length)
    pulses = np.diff(np.floor(np.cumsum(pitch * rng.normal(1, 0.1, length)) / rate), prepend=-1)
    sound = signal.lfilter(
        [1], [1, -np.exp(-2 * np.pi * 300 / rate)], pulses - pulses.mean() + rng.normal(0, 0.004, length)
    )
    vowel = np.zeros(length)
    for number, formant in enumerate((*_VOWELS[rng.integers(len(_VOWELS))], 3500, 4800)):
        formant *= rng.uniform(0.92, 1.08) * (pitch_hz / 120) ** 0.25
        if formant < 0.48 * rate:
            vowel += (-1) ** number * signal.lfilter(
                *signal.iirpeak(formant, formant / (70 + 40 * number), rate), sound
            )
    return _shaped(vowel, rng.uniform(0.5, 2))


def _fricative(rate: float, rng: np.random.Generator) -> np.ndarray:
    centre = rng.uniform(0.3, 1) * min(6500, 0.4 * rate)
    hiss = signal.lfilter(*signal.iirpeak(centre, 1.5, rate), rng.normal(size=int(rng.uniform(0.03, 0.11) * rate)))
    return _shaped(hiss, rng.uniform(0.1, 0.5))


def _shaped(sound: np.ndarray, level: float) -> np.ndarray:
    return sound * signal.windows.tukey(len(sound), 0.6) * level / np.std(sound)
