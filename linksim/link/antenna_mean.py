"""Combining antennas with no channel knowledge, behind a differential detector."""

import numpy as np

from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.traits import Traits
from linksim.core.wire import Wire


class AntennaMean(Role):
    """Averages the antennas. A differential detector has already weighted each with its own power."""

    takes = SAMPLES
    traits = Traits(place="receiver", mixes_antennas=True, memoryless=True)

    @property
    def label(self) -> str:
        return "antenna_mean"

    def describe(self, wire: Wire) -> Wire:
        noise = wire.noise_variance and wire.noise_variance / wire.antennas
        return wire.but(antennas=1, is_superposed=False, noise_variance=noise)

    def process(self, signal: np.ndarray) -> np.ndarray:
        return signal.mean(axis=1)
