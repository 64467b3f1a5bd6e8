"""`receive` for a GSM carrier."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from linksim.core.errors import LinksimError
from linksim.gsm.capture import OVERSAMPLING, find_bursts
from linksim.gsm.tables import BURST_BITS, SYMBOL_RATE_HZ
from linksim.io.recording import Recording
from linksim.reception.converting import Converter
from linksim.reception.plan import Plan, Settings, front_end
from linksim.reception.watch import spectrum_of

BURST_COLUMNS = ("start_sample", "kind", "training_sequence", "snr_db", "bits")


class BurstWatch:
    """Gives the symbols and bits of each burst, and keeps a row about each."""

    symbol_type = np.dtype(np.float32)

    def __init__(self, settings: Settings, recording: Recording, notes: list[str]) -> None:
        for name, value in settings.parameters.items():
            if value is not None and name not in ("carrier_hz", "symbol_rate_hz"):
                raise LinksimError(f"{name} does not apply to gsm; leave it out")
        if not (recording.is_complex or settings.carrier_hz):
            raise LinksimError(
                "the recording is real, so its signal lies on a carrier; give its frequency as carrier_hz"
            )
        settings, rate = (
            settings.replace(symbol_rate_hz=settings.symbol_rate_hz or SYMBOL_RATE_HZ),
            recording.sample_rate_hz,
        )
        self._recording, self._symbol_rate = recording, settings.symbol_rate_hz or SYMBOL_RATE_HZ
        blocks = front_end(Plan(None, False, 0.45), settings, recording, OVERSAMPLING * self._symbol_rate)
        self._converter = Converter(blocks, recording, OVERSAMPLING * self._symbol_rate, notes)
        self._samples_per_bit = (rate or 1) / self._symbol_rate
        self.rows: list[dict[str, Any]] = []
        self._offsets: list[float] = []

    def pieces(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for burst in find_bursts(self._converter.chunks()):
            snr_db = round(float(burst.snr_db), 1) if np.isfinite(burst.snr_db) else None
            values = (
                round(float(burst.position * self._samples_per_bit), 1),
                burst.kind,
                burst.training_sequence,
                snr_db,
            )
            self.rows.append(
                dict(zip(BURST_COLUMNS, (*values, (burst.bits + ord("0")).tobytes().decode()), strict=True))
            )
            self._offsets.append(burst.offset)
            yield 1 - 2 * burst.bits.astype(np.float32), burst.bits

    def finish(self, notes: list[str]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The summary's figures, and the plots' data."""
        measured = [
            (row, offset) for row, offset in zip(self.rows, self._offsets, strict=True) if row["snr_db"] is not None
        ]
        if not measured:
            raise LinksimError(
                f"{self._recording.path} holds no GSM bursts; check the sample rate, and that the carrier lies within "
                "30 kHz of the centre or of carrier_hz"
            )
        places = np.array([row["start_sample"] / self._samples_per_bit for row, _ in measured])
        evms, offsets = (
            10 ** (-np.array([row["snr_db"] for row, _ in measured]) / 20),
            np.array([pair[1] for pair in measured]),
        )
        figures = {
            "blocks": [{"block": name} for name in ("matched_filter", "derotate", "whitening_filter", "gsm_equalizer")],
            "samples": len(self._recording),
            "sample_rate_hz": self._recording.sample_rate_hz,
            "symbols": BURST_BITS * len(self.rows),
            "bits": BURST_BITS * len(self.rows),
            "bursts": dict(Counter(row["kind"] for row in self.rows)),
            "evm": float(np.median(evms)),
            "mer_db": float(-20 * np.log10(np.median(evms))),
            "carrier_offset_hz": float(np.median(offsets) * self._symbol_rate),
        }
        views = {
            "spectrum": spectrum_of(self._recording),
            "symbols": None,
            "eye": None,
            "evm": evms,
            "evm_symbols": places,
            "locked": evms < 0.5,
            "loops": np.column_stack([places, offsets, np.full(len(places), np.nan)]),
            "symbol_rate_hz": self._symbol_rate,
        }
        return figures, views
