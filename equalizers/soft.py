"""Base of the equalizers that take LLRs and give LLRs."""

import numpy as np

from equalizers.model_based import UntrackedEqualizer
from linksim.core.errors import LinksimError
from linksim.core.signals import LLRS
from linksim.core.streaming import retimed_by
from linksim.core.wire import Wire
from linksim.modem.dpsk import DPSK


class SoftEqualizer(UntrackedEqualizer):
    gives = LLRS
    _uses_noise = True

    @property
    def ports(self) -> tuple[str, ...]:
        return (*super().ports, "prior")

    @property
    def rate(self) -> int:
        return self.require("constellation").bits_per_symbol

    def describe(self, wire: Wire) -> Wire:
        super().describe(wire)
        if isinstance(self.told.constellation, DPSK):
            raise LinksimError(
                f"{self.label} gives the bits of the symbols, not of their phase steps; with dpsk, use mlse"
            )
        return retimed_by(self, wire).but(taps=None)

    @property
    def _output_type(self) -> np.dtype:
        return self._head.real.dtype

    def _announcement(self) -> np.ndarray:
        return np.zeros(len(super()._announcement()) * self.rate)
