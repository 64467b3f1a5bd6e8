"""The standard delay profiles, whose tables are in profiles.toml."""

import re
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from linksim.core.errors import match_name, plain_name

_TABLES = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
PROFILE_NAMES = tuple(_TABLES)
_LINE_DOPPLER = 0.7


class Paths(NamedTuple):
    delays: np.ndarray
    powers_db: np.ndarray
    spectra: list[str]
    k_factors: np.ndarray
    line_doppler: float = 0.0
    doppler_hz: float | None = None  # If the standard fixes it.


def parse_profile(value: Any) -> str:
    """A profile's name. The standard may stand before it, and a first setting after it, as in "GSM_TU6_1"."""
    name = re.sub(r"^(gsm|itu|lte|3gpp)_?|(?<=\d)_1$", "", plain_name(value)) if isinstance(value, str) else value
    return "ra6" if name == "cost207_ra6" else match_name("profile", name, PROFILE_NAMES)


def profile_paths(name: str, delay_spread_s: float | None) -> Paths:
    """The paths of a profile, with delays in seconds."""
    table = _TABLES[name]
    delays = np.array(table["delays"]) * delay_spread_s if delay_spread_s else np.array(table["delays_ns"]) * 1e-9
    powers_db, k_factor = np.array(table["powers_db"], float), table.get("k_factor", 0.0)
    if table.get("line_of_sight"):
        k_factor = 10 ** ((powers_db[0] - powers_db[1]) / 10)
        delays, powers_db = delays[1:], powers_db[1:]
        powers_db[0] += 10 * np.log10(1 + k_factor)
    if "spread_hz" in table:
        # The spread is two deviations, and the Gaussian spectrum's deviation is doppler_hz over the root of 2.
        doppler_hz = table["spread_hz"] / 2**0.5
        return Paths(delays, powers_db, ["gaussian"] * len(delays), np.zeros(len(delays)), doppler_hz=doppler_hz)
    spectra = table.get("spectra", ["jakes"] * len(delays))
    return Paths(delays, powers_db, spectra, k_factor * np.eye(len(delays))[0], _LINE_DOPPLER)
