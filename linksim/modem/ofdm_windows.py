"""Where a receiver takes OFDM's FFTs, and what the channel looks like through them."""

import numpy as np
from scipy import fft

from linksim.core.errors import LinksimError
from linksim.core.moving_taps import TapReader
from linksim.core.oscillator import tone
from linksim.core.wire import Wire, strongest_run
from linksim.modem.ofdm import OFDM, grid_of

_MOST_VALUES = 1 << 24


class Windows:
    """`wire` is what the receiver knows of the signal, at the rate at which `form` made it."""

    def __init__(self, form: OFDM, wire: Wire) -> None:
        self.form, self.wire, self.grid = form, wire, grid_of(form)
        self.period = form.subcarriers + form.prefix
        self.span = wire.channel_span or (wire.signal_delay, wire.signal_delay + form.prefix + 1)
        self.start = self._first_covered_tap()

    def _first_covered_tap(self) -> int:
        """The tap from which the prefix covers the channel. Room to spare is shared between both ends."""
        (first, end), room, wire = self.span, self.form.prefix + 1, self.wire
        if end - first <= room:
            return max(first - (room - end + first) // 2, 0)
        powers = wire.response.tap_powers if wire.delay_profile is None else wire.delay_profile
        return max(first, wire.signal_delay - room + 1) if powers is None else strongest_run(powers, room)

    def spectra(self, windows: np.ndarray) -> np.ndarray:
        """From blocks without their prefixes to the subcarriers in use."""
        return fft.fft(windows, norm="ortho")[..., self.grid.frequencies]

    def transform(self, taps: np.ndarray) -> np.ndarray:
        """From the taps of these numbers to the subcarriers."""
        frequencies = self.grid.frequencies / self.form.subcarriers
        if len(taps) * len(frequencies) > _MOST_VALUES:
            raise LinksimError(
                f"{len(taps)} taps times {len(frequencies)} subcarriers exceeds the limit of 2^24; use fewer"
            )
        return tone(-frequencies, (taps - self.start)[:, None])

    def responses(self, shapes: np.ndarray) -> np.ndarray:
        """From impulse responses (paths, taps) to frequency responses (paths, subcarriers)."""
        return shapes @ self.transform(np.arange(shapes.shape[1]))

    def expected_powers(self) -> np.ndarray:
        """The relative power of each tap of the span. A fixed channel's own profile would reveal the true taps."""
        taps, profile = np.arange(*self.span), self.wire.delay_profile
        return np.ones(len(taps)) if profile is None or self.wire.doppler is None else profile[taps]

    def expected_paths(self, energy: float) -> np.ndarray:
        """Each tap's frequency response at its rms size, for a channel of this `energy`: (taps, subcarriers)."""
        powers = self.expected_powers()
        return self.transform(np.arange(*self.span)) * np.sqrt(energy * powers / powers.sum())[:, None]

    def mean_gains(self, reader: TapReader, blocks: int) -> np.ndarray:
        """Of each path in the windows of the next so many blocks: (streams, any antennas, blocks, paths)."""
        form, gains = self.form, reader.gains(blocks * self.period)
        shares = np.repeat([0, 1 / form.subcarriers], [form.prefix, form.subcarriers]).astype(gains.dtype)
        means = gains.reshape(len(gains), -1, len(shares)) @ shares  # Much quicker than `mean`.
        return means.reshape(*gains.shape[:-1], blocks).mT
