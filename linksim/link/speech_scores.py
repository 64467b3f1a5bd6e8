"""The quality of the speech that a link's first frames carry, as whole numbers that add up like error counts."""

from typing import Any

import numpy as np

from linksim.speech.quality import intelligibility, segmental_snr_db

SCORED_FRAMES = 16
SCALE = 1_000_000


def score_frames(source: Any, first_frame: int, received: np.ndarray, is_lost: np.ndarray | None) -> np.ndarray:
    """Segmental SNR and STOI of each row of `received` bits, times `SCALE`: shape (2, frames). STOI is 0 if unknown."""
    scores, count = np.zeros((2, len(received)), np.int64), max(SCORED_FRAMES - first_frame, 0)
    if count:
        original, heard = source.speech(received[:count], None if is_lost is None else is_lost[:count])
        known: dict[bytes, list[float]] = {}  # Frames without errors are all alike.
        for frame, speech in enumerate(heard if original.any() else ()):
            if speech.tobytes() not in known:
                stoi = intelligibility(original, speech)
                known[speech.tobytes()] = [
                    segmental_snr_db(original, speech),
                    0 if stoi is None else max(stoi, 1 / SCALE),
                ]
            scores[:, frame] = np.rint(SCALE * np.array(known[speech.tobytes()]))
    return scores
