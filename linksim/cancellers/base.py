"""What the blocks for sound share."""

from dataclasses import KW_ONLY
from typing import Any

import numpy as np

from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.signals import SAMPLES
from linksim.core.units import SoundRate

_LOUDEST = 1e6


class SoundBlock(Block):
    """Base of the blocks that take real sound."""

    _: KW_ONLY
    sample_rate_hz: SoundRate = 16000

    takes = SAMPLES

    def _step(self, *arrays: np.ndarray) -> Any:
        for array in arrays:
            if array.dtype.kind == "c":
                raise LinksimError(f"{self.label} takes sound, which is real; for complex signals use adaptive_filter")
            if array.size and max(array.max(), -array.min()) > _LOUDEST:
                raise LinksimError(f"the input of {self.label} goes beyond {_LOUDEST:g}; scale sound to within +-1")
        return super()._step(*arrays)
