"""The transmitter, the packages, the receiver and the noise that a channel is judged with."""

import itertools
import math
from typing import Annotated, Any, Literal

import numpy as np

from linksim.core.errors import LinksimError, brief, match_name
from linksim.core.parameters import Declared, Parameter, Parsed, about, declared_parameters
from linksim.experiment.axes import axis_values

MOST_CHOICES = 100_000
_MOST_WORK = 4e7  # Choices times the square of the receiver's taps. This much takes about half a minute.


def _numbers(low: float, high: float, fewest: int = 1, most: int = 64) -> Parsed:
    """One number or a list of them."""
    entry = Parameter("each entry", Annotated[float, about("", ge=low, le=high)], 0)

    def parse(value: Any) -> tuple[float, ...]:
        values = value.tolist() if isinstance(value, np.ndarray) else value
        values = axis_values(values) if isinstance(values, dict) else values
        values = values if isinstance(values, list | tuple | range) else [values]
        if not fewest <= len(values) <= most:
            raise LinksimError(f"give {fewest} to {most} numbers, not {brief(value)}")
        return tuple(float(entry.check(own)) for own in values)

    return Parsed(parse, f"a number or a list of numbers, from {low:g} to {high:g}")


Numbers = tuple[float, ...]


class Settings(Declared):
    """The defaults are those for 2-PAM. docs/wireline.md explains each."""

    amplitude_v: Annotated[float, about("", ge=1e-3, le=10)] = 0.4
    fext_amplitude_v: Annotated[float, about("", ge=1e-3, le=10)] = 0.4
    next_amplitude_v: Annotated[float, about("", ge=1e-3, le=10)] = 0.6
    level_mismatch: Annotated[float, about("", gt=0, le=1)] = 1.0
    tx_snr_db: Annotated[float, about("", ge=0, le=200)] = 27.0
    tx_precursors: Annotated[Numbers, _numbers(-0.5, 0.5, 0, 4)] = (-0.18,)
    tx_postcursors: Annotated[Numbers, _numbers(-0.5, 0.5, 0, 4)] = (-0.38,)
    tx_step: Annotated[float, about("", ge=1e-3, le=0.5)] = 0.02
    tx_least_main: Annotated[float, about("", ge=0.5, le=1)] = 0.62
    tx_ffe: Annotated[Numbers, _numbers(-1e3, 1e3, 0, 9)] = ()

    package_mm: Annotated[Numbers, _numbers(0, 200, 0, 4)] = (12.0, 30.0)
    next_package_mm: Annotated[float, about("", ge=0, le=200)] = 12.0
    package_ohm: Annotated[float, about("", ge=10, le=1000)] = 78.2
    die_pf: Annotated[float, about("", ge=0, le=10)] = 0.25
    pad_pf: Annotated[float, about("", ge=0, le=10)] = 0.18
    termination_ohm: Annotated[float, about("", ge=5, le=1000)] = 55.0

    rx_bandwidth: Annotated[float, about("", ge=0.1, le=2)] = 0.75
    ctle_db: Annotated[Numbers, _numbers(-40, 0)] = tuple(map(float, range(0, -13, -1)))
    ctle_zero: Annotated[float, about("", ge=0.01, le=10)] = 0.25
    ctle_poles: Annotated[Numbers, _numbers(0.01, 10, 2, 2)] = (0.25, 1.0)
    ctle_low_db: Annotated[Numbers, _numbers(-20, 0)] = (0.0,)
    ctle_low_corner: Annotated[float, about("", ge=0.005, le=1)] = 0.0125
    ffe_taps: Annotated[int, about("", ge=1, le=64)] = 1
    ffe_precursors: Annotated[int, about("", ge=0, le=63)] = 0
    dfe_taps: Annotated[int, about("", ge=0, le=64)] = 14
    dfe_limit: Annotated[Numbers, _numbers(0, 2)] = (1.0,)

    noise_v2_per_ghz: Annotated[float, about("", ge=0, le=1)] = 5.2e-8
    random_jitter_ui: Annotated[float, about("", ge=0, le=0.1)] = 0.01
    dual_dirac_ui: Annotated[float, about("", ge=0, le=0.25)] = 0.05

    target_error_ratio: Annotated[float, about("", ge=1e-18, le=1e-2)] = 1e-5
    fec: Literal["kr4", "kp4", "none"] = "kr4"
    precoding: bool = False

    def check(self) -> None:
        if self.ffe_precursors >= self.ffe_taps:
            raise LinksimError(
                f"ffe_precursors is {self.ffe_precursors}, which leaves no main tap among {self.ffe_taps}; "
                "lower it, or raise ffe_taps"
            )
        if self.tx_ffe and max(self.tx_ffe) <= -min(self.tx_ffe):
            raise LinksimError(f"the largest tap of tx_ffe must be positive, as in [-0.1, 0.7, -0.2]: {self.tx_ffe}")
        choices = len(self.ctle_choices()) * (1 if self.tx_ffe else math.prod(map(len, self._transmit_ranges())))
        if choices > MOST_CHOICES or choices * self.ffe_taps * (self.ffe_taps + self.dfe_taps) > _MOST_WORK:
            raise LinksimError(
                f"{choices:,} settings of CTLE and transmit FFE are too many to try with this receiver; raise tx_step, "
                "shorten ctle_db or ctle_low_db, or lower ffe_taps"
            )

    def ctle_choices(self) -> list[tuple[float, float]]:
        """The DC gains of both stages."""
        return list(itertools.product(self.ctle_db, self.ctle_low_db))

    def transmit_choices(self) -> np.ndarray:
        """The transmit FFEs (choices, taps). The magnitudes of each add up to 1."""
        if self.tx_ffe:
            return np.array([self.tx_ffe]) / np.abs(self.tx_ffe).sum()
        others = np.array(list(itertools.product(*self._transmit_ranges())))
        main = 1 - np.abs(others).sum(axis=1)
        taps = np.insert(others, len(self.tx_precursors), main, axis=1).round(12) + 0.0
        return taps[main > self.tx_least_main - 1e-9]

    def dfe_limits(self) -> np.ndarray:
        """The limit of each tap. The last that is given holds for all later taps."""
        return np.array(self.dfe_limit).take(np.arange(self.dfe_taps), mode="clip")

    def _transmit_ranges(self) -> list[np.ndarray]:
        return [
            math.copysign(self.tx_step, limit) * np.arange(int(abs(limit) / self.tx_step + 1e-9) + 1)
            for limit in (*self.tx_precursors, *self.tx_postcursors)
        ]


# Where 4-PAM differs. Lanes of 100 and 200 Gbit/s have small capacitances, a long receive FFE and one DFE tap.
_FOUR_LEVELS = {
    "amplitude_v": 0.413,
    "fext_amplitude_v": 0.413,
    "next_amplitude_v": 0.45,
    "level_mismatch": 0.95,
    "tx_snr_db": 33.0,
    "tx_precursors": (0.1, -0.3),
    "tx_postcursors": (-0.2,),
    "tx_step": 0.05,
    "tx_least_main": 0.5,
    "package_ohm": 87.5,
    "die_pf": 0.08,
    "pad_pf": 0.04,
    "termination_ohm": 50.0,
    "rx_bandwidth": 0.58,
    "ctle_db": (0, -3, -6, -9, -12, -15),
    "ctle_zero": 0.4,
    "ctle_poles": (0.4, 1.0),
    "ctle_low_db": (0, -1, -2, -3, -4, -5),
    "ffe_taps": 16,
    "dfe_taps": 1,
    "dfe_limit": 0.85,
    "noise_v2_per_ghz": 6e-9,
    "dual_dirac_ui": 0.02,
    "target_error_ratio": 2e-4,
    "fec": "kp4",
}


def by_name(changes: dict[str, Any]) -> dict[str, Any]:
    """`changes`, with each key spelled as the setting that it names."""
    return {match_name("setting", key, declared_parameters(Settings)): value for key, value in changes.items()}


def settings_for(levels: int, changes: dict[str, Any]) -> Settings:
    """The defaults for this many levels, with the user's `changes`."""
    given = (_FOUR_LEVELS if levels == 4 else {}) | by_name(changes)
    taps = declared_parameters(Settings)["ffe_taps"].check(given.get("ffe_taps", 1))
    return Settings(**{"ffe_precursors": taps // 3} | given)
