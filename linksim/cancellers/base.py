"""What the blocks for sound share."""

from dataclasses import KW_ONLY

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


def require_real(block: Block, dtype: np.dtype) -> None:
    if dtype.kind == "c":
        raise LinksimError(f"{block.label} takes sound, which is real; for complex signals use adaptive_filter")


def require_sound(block: Block, *arrays: np.ndarray) -> None:
    if any(array.size and max(array.max(), -array.min()) > _LOUDEST for array in arrays):
        raise LinksimError(f"the input of {block.label} goes beyond {_LOUDEST:g}; scale sound to within +-1")
