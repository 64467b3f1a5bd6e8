"""The constants of GSM's air interface. The longer tables are in tables.toml."""

import tomllib
from pathlib import Path

import numpy as np

_TABLES = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))

SYMBOL_RATE_HZ = 1_625_000 / 6
BURST_BITS, SLOT_BITS = 148, 156  # A slot has another quarter of a bit.
IMPORTANCE = np.array(_TABLES["importance"])
CLASS_IA, CLASS_IB, CLASS_II = np.split(IMPORTANCE, [50, 182])
DATA_PLACES = np.r_[3:60, 88:145]  # In a normal burst. Beside the training lie two flags, which speech leaves 0.


def _known_symbols(training: str) -> np.ndarray:
    """A burst's symbols that a receiver knows, and 0 for the others."""
    symbols = np.zeros(BURST_BITS)
    start = (BURST_BITS - len(training)) // 2
    symbols[:3] = symbols[-3:] = 1
    symbols[start : start + len(training)] = [1 - 2 * int(bit) for bit in training]
    return symbols


NORMAL_BURSTS = [_known_symbols(training) for training in _TABLES["training"]]
OTHER_BURSTS = {kind: _known_symbols(_TABLES[f"{kind}_training"]) for kind in ("synchronization", "dummy")}
