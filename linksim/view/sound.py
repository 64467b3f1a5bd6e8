"""Sound that a page can hold inside itself."""

import io

import numpy as np

from linksim.view.figures import data_address


def sound_address(samples: np.ndarray, sample_rate_hz: float) -> str:
    """`samples` (time,), within +-1, as the source of an audio player."""
    import soundfile

    soundfile.write(file := io.BytesIO(), samples, round(sample_rate_hz), format="FLAC")
    return data_address(file.getvalue(), "flac")
