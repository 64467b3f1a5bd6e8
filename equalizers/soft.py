"""Base of the equalizers that take LLRs and give LLRs."""

import numpy as np

from equalizers.model_based import UntrackedEqualizer
from linksim.core.errors import LinksimError
from linksim.core.signals import LLRS
from linksim.core.streaming import retimed_by, variance_reader
from linksim.core.wire import Wire
from linksim.modem.dpsk import DPSK


class SoftEqualizer(UntrackedEqualizer):
    gives = LLRS
    _uses_noise = True
    _noise_shares = None  # type: np.ndarray | None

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

    def start(self, streams: int, dtype: np.dtype) -> None:
        super().start(streams, dtype)
        self._variances = variance_reader(self) if self.told.noise_variance else None

    def process(self, signal: np.ndarray) -> np.ndarray:
        if self._variances:
            self._noise_shares = self._variances(signal.shape[1]) / self.require("noise_variance")
        return super().process(signal)

    def _shares_of(self, count: int) -> np.ndarray | None:
        """The noise of the latest `count` samples over the model's, if that differs from sample to sample."""
        shares = self._noise_shares
        return None if shares is None else np.maximum(shares[:, shares.shape[1] - count :], 1e-12)

    @property
    def _output_type(self) -> np.dtype:
        return self._head.real.dtype

    def _announcement(self) -> np.ndarray:
        return np.zeros(len(super()._announcement()) * self.rate)
