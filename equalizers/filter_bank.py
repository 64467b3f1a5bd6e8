"""Blind sequence detection with a bank of Kalman filters."""

from functools import cached_property
from typing import Annotated

import numpy as np

from equalizers.prepared import Detector, PreparedEqualizer
from equalizers.reduced import Survivors
from equalizers.sequence import Depth, check_state_bytes, decision_depth
from equalizers.survivors import Search, SurvivorDetector
from linksim.core.errors import LinksimError
from linksim.core.geometry import symmetry
from linksim.core.parameters import about
from linksim.core.traits import SYMBOLS, WHITE_NOISE, Traits
from linksim.core.wire import Wire, is_mixed
from linksim.estimation.tracking import Tracking, kalman_tracking


class FilterBank(PreparedEqualizer, name="filter_bank"):
    r"""A blind sequence detector with a Kalman filter for each candidate sequence.

    It keeps the likeliest sequences. Each one's filter estimates the channel taps as a random walk. At every sample,
    the cost $J$ of a sequence grows by

    $$
    \Delta J = |e|^2 / S + \ln S
    $$

    where $e$ is the filter's prediction error and $S$ is its variance. It needs no training, and locks within tens of
    symbols. It is given the noise variance and the signal power.

    Samples (..., time) become constellation points (..., time), with a phase ambiguity.

    Source: Gustafsson, Adaptive Filtering and Change Detection, algorithm 10.7.

    >>> link = ls.Link(ls.PSK(2), ls.FIR("proakis-b") >> ls.AWGN(), ls.FilterBank(), bits=500, training=50)
    >>> ls.sweep(link, ebn0_db=20, stop={"max_bits": 5000})["filter_bank"]["ber"]
    array([0.])
    """

    survivors: Survivors = 64
    channel_length: Annotated[
        int | None, about("Taps to estimate. Default: as many as the channel has.", ge=1, le=64)
    ] = None
    drift: Annotated[
        float | None,
        about(
            "Variance of each tap's change in one sample, relative to the signal power. Default: 1e-5; "
            "on a channel with a Doppler shift, the AR model of the kalman tracker instead of a random walk.",
            ge=0,
            le=1,
        ),
    ] = None
    depth: Depth = None
    blind = True

    @property
    def traits(self) -> Traits:
        return super().traits.but(needs=(SYMBOLS, WHITE_NOISE), blind=True, decides=True)

    @property
    def ports(self) -> tuple[str, ...]:
        statistics = ("noise_variance", "power", *["doppler"] * (self.drift is None))
        return (*(port for port in self._port_names if port != "training"), *statistics)

    @cached_property
    def _window(self) -> tuple[int, int]:
        return self._window_of(self.channel_length)

    @cached_property
    def _tracking(self) -> Tracking:
        length, power = self._window[1], self.told.power
        noise = float(max(self.require("noise_variance"), 1e-8 * power))
        if self.told.doppler:
            return kalman_tracking(self._tap_powers(*self._window) + 1e-6 * power, noise, self.told.doppler)
        drift = 1e-5 if self.drift is None else self.drift
        return Tracking(np.full(length, float(drift * power)), power / length * np.eye(length), noise=noise)

    @cached_property
    def _search(self) -> Search:
        depth = decision_depth(self.depth, self._window[1])
        search = Search(self.survivors, depth, False, depth, weighs_doubt=True)
        check_state_bytes(search.bytes_per_stream(self._tracking), "keep fewer survivors, or estimate fewer taps")
        return search

    @property
    def _first_output(self) -> int:
        return self._window[0] + self._search.depth

    @property
    def _head_length(self) -> int:
        return self._window[0]

    def state_bytes(self) -> int:
        return self._search.bytes_per_stream(self._tracking)

    def __nanoseconds__(self) -> float:
        return self._search.nanoseconds(self._tracking, len(self.told.constellation.points))

    def describe(self, wire: Wire) -> Wire:
        if is_mixed(wire) and wire.transmit_antennas > 1:
            raise LinksimError(
                f"{self.label} detects one stream, but each antenna gets a mixture of {wire.transmit_antennas}; "
                "use mlse, or without training, butterfly"
            )
        return super().describe(wire).but(ambiguity=wire.synchronization.ambiguity + self._window[1])

    def _prepare(self, head: np.ndarray) -> Detector:
        points, taps = self.told.constellation.points, np.zeros((1, self._tracking.size))
        # Rotated copies of one sequence are equally likely; fixing the first symbol's sector leaves room for others.
        openings = (np.angle(points) + 1e-6) % (2 * np.pi) < 2 * np.pi / symmetry(points)
        return SurvivorDetector(self._search, self._tracking, taps, points, len(head), head.dtype, openings=openings)
