"""Gathering a reception's figures and the data of its plots, in little memory."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from linksim.core.errors import LinksimError
from linksim.core.filtering import FixedFilter
from linksim.core.geometry import symmetry
from linksim.core.grouping import Groups
from linksim.core.interpolation import windowed_sinc
from linksim.estimation.spectrum import Welch, window_length
from linksim.io.recording import Recording
from linksim.link.description import describe_block
from linksim.link.tail import rates_along
from linksim.modem.offset import offset_waveform
from linksim.reception.converting import Wires
from linksim.reception.losses import notes_on_losses
from linksim.reception.quality import WINDOW, Quality
from linksim.reception.running import Receiver
from linksim.synchronization.frequency import CoarseFrequency
from linksim.synchronization.phase import PhaseLoop
from linksim.synchronization.timing import Gardner, TimingLoop, misses_clock

_SPECTRUM_PIECES = 64
_EYE_SYMBOLS = 256


class Watch:
    def __init__(self, receiver: Receiver, recording: Recording) -> None:
        self._receiver, self._recording, self._stage = receiver, recording, receiver.symbol_stage
        wire = receiver.stages[self._stage or 0].wire
        self._is_offset = bool(offset_waveform(wire))
        self.symbol_type = np.dtype(np.complex64 if wire.is_complex and not self._is_offset else np.float32)
        self._quality = None if self._stage is None else Quality(wire.constellation, self.symbol_type.kind == "c")
        self._symbols = self._bits = 0
        self._loops: list[tuple[float, float, float]] = []  # The symbol count, the carrier offset and the clock offset.
        self._levels = [np.zeros(0)]  # The input's power in each window.
        self._level_groups = Groups(round(WINDOW * receiver.wire.samples_per_symbol))
        self._eye: dict[str, Any] | None = None
        self._least_error, self._centroid = np.inf, 0.0  # The second is in symbol rates, after the receive filter.

    def pieces(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return map(self._take, self._receiver.run())

    def _take(self, wires: Wires) -> tuple[np.ndarray, np.ndarray]:
        """Note one piece, and give its symbols and bits."""
        receiver, bits = self._receiver, wires[-1]
        symbols = np.zeros(0) if self._stage is None else wires[self._stage + 1]
        if receiver.has_frames:
            per_symbol = rates_along(receiver.stages[(self._stage or 0) + 1 :])[-1]
            bits, symbols = bits[: receiver.frame_bits], symbols[: -(-receiver.frame_bits // per_symbol)]
        symbols = (symbols if self.symbol_type.kind == "c" else symbols.real).astype(self.symbol_type)
        self._symbols, self._bits = self._symbols + len(symbols), self._bits + len(bits)
        if self._quality and len(symbols):
            error = self._quality.add(symbols)
            self._levels.append(self._level_groups(wires[0]).var(axis=1))
            blocks = [stage.block for stage in receiver.stages]
            offsets = [
                np.ravel(block.cycles_per_symbol)[0]
                for block in blocks
                if isinstance(block, CoarseFrequency | PhaseLoop)
            ]
            clocks = [np.ravel(block.ppm)[0] for block in blocks if isinstance(block, TimingLoop)]
            self._loops.append((self._symbols, sum(offsets) if offsets else np.nan, clocks[0] if clocks else np.nan))
            if len(symbols) > _EYE_SYMBOLS and error < self._least_error:
                self._least_error, self._eye = error, self._eye_of(wires, symbols)
        return symbols, bits

    def _eye_of(self, wires: Wires, symbols: np.ndarray) -> dict[str, Any] | None:
        """A short run of the receive filter's output, with the clock, timing and phase that suit it best."""
        stages = self._receiver.stages
        index = next((i for i, stage in enumerate(stages) if isinstance(stage.block, FixedFilter)), None)
        if index is None or self._is_offset or (stride := int(stages[index].wire.samples_per_symbol)) < 2:
            return None
        if stages[index].wire.constellation is None:  # OFDM has no eye.
            return None
        signal, clock = wires[index + 1], np.nan_to_num(self._loops[-1][2])
        if not self._receiver.has_frames and np.iscomplexobj(signal):
            self._centroid = float(np.angle(np.vdot(signal[:-1], signal[1:]))) * stride / (2 * np.pi)
        steps, start = np.arange((_EYE_SYMBOLS + 2) * stride) / (1 + clock / 1e6), len(signal) // 3
        if start < 8 or start + steps[-1] + 2 * stride + 8 > len(signal):
            return None
        wave = np.abs(_between(signal, start + steps)) ** 2 @ np.exp(2j * np.pi * np.arange(len(steps)) / stride)
        samples = _between(signal, start + np.angle(wave) / (2 * np.pi) % 1 * stride + steps)
        if np.iscomplexobj(samples):
            samples = _upright(samples, stride, stages[index].wire.constellation.points)
        return {
            "samples": samples / np.sqrt(np.mean(np.abs(samples[::stride]) ** 2) + 1e-300),
            "samples_per_symbol": stride,
        }

    def finish(self, notes: list[str]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The summary's figures, and the plots' data."""
        receiver, recording, quality = self._receiver, self._recording, self._quality
        if receiver.has_frames and not receiver.frame_starts_s:
            raise LinksimError(
                f"{recording.path} holds no whole frame with the experiment's training symbols; check the rates, the "
                "carrier and [frame]. For an offset above 2% of the symbol rate, list coarse_frequency in the receiver"
            )
        if not self._bits:
            raise LinksimError(
                f"{recording.path} is too short to hold a symbol; check the sample rate and the symbol rate"
            )
        evms = quality.by_window if quality and not receiver.decides else np.zeros(0)
        locked = quality.locked & (not self._misses_clock) if quality and evms.size else np.zeros(0, bool)
        wire = receiver.wire
        symbol_rate = receiver.link_rate_hz and receiver.link_rate_hz / float(wire.samples_per_symbol)
        notes += self._doubts(locked)
        notes += [] if receiver.has_frames else notes_on_losses(locked, np.concatenate(self._levels), symbol_rate)
        loops = np.array(self._loops).reshape(-1, 3)
        held = loops[locked[np.minimum((loops[:, 0] - 1) // WINDOW, len(evms) - 1).astype(int)]] if evms.size else loops
        offset, clock = (float(np.median(column)) if len(column) and symbol_rate else np.nan for column in held.T[1:])
        evm = float(np.sqrt(np.mean(evms[locked] ** 2))) if locked.any() else None
        figures = {
            "blocks": [describe_block(stage.block) for stage in receiver.stages],
            "samples": len(recording),
            "sample_rate_hz": recording.sample_rate_hz,
            "symbols": self._symbols,
            "bits": self._bits,
            "frame_starts_s": receiver.frame_starts_s if receiver.has_frames and receiver.link_rate_hz else None,
            "frames": len(receiver.frame_starts_s) if receiver.has_frames else None,
            "locked_share": float(locked.mean()) if evms.size else None,
            "evm": evm,
            "mer_db": float(-20 * np.log10(evm)) if evm else None,
            "carrier_offset_hz": offset * symbol_rate
            if symbol_rate and np.isfinite(offset) and wire.is_complex
            else None,
            "symbol_rate_hz": symbol_rate * (1 + clock / 1e6) if symbol_rate and np.isfinite(clock) else None,
        }
        views = {
            "spectrum": spectrum_of(recording),
            "symbols": quality and quality.sample,
            "ideal": quality and quality.points,
            "eye": self._eye,
            "evm": evms,
            "locked": locked,
            "evm_symbols": WINDOW * np.arange(len(evms)),
            "loops": loops,
            "symbol_rate_hz": symbol_rate,
        }
        return figures, views

    @property
    def _misses_clock(self) -> bool:
        """Whether nothing shows the symbol clock: no spectral line, and no clear eye. Mistimed BPSK can seem locked."""
        loops = [stage.block for stage in self._receiver.stages if isinstance(stage.block, Gardner)]
        is_unseen = bool(loops and not self._receiver.has_frames and misses_clock(loops[0]))
        return is_unseen and not (self._quality and self._quality.is_wide_open)

    def _doubts(self, locked: np.ndarray) -> list[str]:
        if locked.size and self._quality and self._quality.is_blurred and not self._misses_clock:
            return [
                "The symbols fill the space between the constellation's points, so many decisions are wrong, whatever "
                "the EVM. The cause may be noise or the wrong modulation; against an echo, try an equalizer."
            ]
        if locked.size and not locked.any():
            cause = "found no symbol clock near that rate" if self._misses_clock else "never locked"
            return [
                f"The receiver {cause}, so the bits are likely wrong. Compare the spectrum with the carrier and the "
                "symbol rate, which must be within 1%, and check the modulation. Against an echo, try an equalizer."
            ]
        doubts = []
        if self._quality and self._quality.lacks_points:
            doubts.append("Many of the constellation's points never occur; check the modulation.")
        if abs(self._centroid) > 0.05:
            doubts.append(
                f"The signal lies {'above' if self._centroid > 0 else 'below'} the carrier that was found, which may "
                "be a false one; compare the spectrum with the carrier, and give a closer value."
            )
        return doubts


def spectrum_of(recording: Recording) -> dict[str, Any]:
    size = 1 << 15
    spectrum = Welch(window_length(len(recording), 2048))
    for start in range(0, len(recording), max(size, len(recording) // _SPECTRUM_PIECES)):
        spectrum.add(recording.read(start, size))
    return spectrum.result(recording.sample_rate_hz or 1.0, not recording.is_complex) | {
        "unit": "Hz" if recording.sample_rate_hz else "sample rates"
    }


def _between(signal: np.ndarray, times: np.ndarray) -> np.ndarray:
    neighbours = np.floor(times).astype(int)[:, None] + np.arange(-7, 9)
    return np.sum(signal[neighbours] * windowed_sinc(neighbours - times[:, None], 8), axis=1)


def _upright(samples: np.ndarray, stride: int, points: np.ndarray) -> np.ndarray:
    """With the frequency and phase taken out that the constellation's M-th power shows."""
    power = symmetry(points)
    spectrum = np.fft.fft(samples[::stride] ** power * np.mean(points**power).conj(), 1 << 14)
    peak = int(np.argmax(np.abs(spectrum)))
    phases = 2 * np.pi * np.fft.fftfreq(1 << 14)[peak] * np.arange(len(samples)) / stride + np.angle(spectrum[peak])
    return samples * np.exp(-1j * phases / power)
