"""The block that synchronises OFDM."""

import math
from functools import cached_property
from typing import Annotated, Literal

import numpy as np

from linksim.core.errors import LinksimError
from linksim.core.oscillator import complex_type
from linksim.core.parameters import about
from linksim.core.streaming import as_called, feed_silence, given_facts, sender_of, stream_count, wire_at, wire_up
from linksim.core.traits import BASEBAND, TIMING
from linksim.core.wire import Wire, overridden, repaired
from linksim.modem.ofdm import LEAST_TRAINING_BLOCKS, OFDM
from linksim.modem.ofdm_windows import Windows
from linksim.modem.pulse import MatchedFilter
from linksim.modem.resampling import Downsample, whole_samples_per_symbol
from linksim.roles.synchronizer import Synchronizer
from linksim.synchronization.ofdm.acquisition import LARGEST_CORRECTION, PREFIX_BLOCKS
from linksim.synchronization.ofdm.response import EstimatedResponse, KnownResponse, Response
from linksim.synchronization.ofdm.samples import SINC_LENGTH, Samples, Sampling
from linksim.synchronization.ofdm.search import Search
from linksim.synchronization.ofdm.tracker import Tracker

_GROUP = 8  # Blocks that are given out together, once as many again have been measured.
_MARGIN = LARGEST_CORRECTION + SINC_LENGTH // 2 + 4  # Samples that it may read beyond where the search found the frame.
_WIDEST_BAND = 0.42  # In cycles per sample, of a signal that can be interpolated.


class OFDMSynchronizer(Synchronizer, name="ofdm_synchronizer"):
    r"""Recover the timing and the carrier of OFDM.

    $$
    y[n] = x(n + \tau[n]) \, e^{-j \phi[n]}
    $$

    It finds the delay $\tau$ and the carrier's phase $\phi$ and frequency from the training blocks, so `ofdm` needs
    `training_blocks` of 2 or more. It then follows both through the frame, from pilots and soft decisions. That takes
    out a clock offset, and the phase noise that is common to a block's subcarriers.

    In a link it takes the best among the possible delays. Outside a link it waits for the training blocks, however long
    that takes, and drops what came before.

    Samples (..., time) become samples (..., time), as they would have arrived with no offsets. It holds back up to 16
    blocks.

    >>> sender = ls.QAM(16) >> ls.OFDM(64, 16, used=52, training_blocks=2)
    >>> air = ls.ClockOffset(40, delay_symbols=100.3) >> ls.CarrierOffset(3.4 / 64) >> ls.AWGN()
    >>> link = ls.Link(sender, air, ls.OFDMSynchronizer())
    >>> ls.sweep(link, ebn0_db=20, seed=1, stop={"max_bits": 1e4}).rows[0]["bit_errors"]
    0
    """

    max_offset: Annotated[
        float, about("The largest carrier offset that it searches, in subcarrier spacings.", ge=0, le=8192)
    ] = 8.0
    max_ppm: Annotated[float, about("The largest clock offset that it follows.", ge=0, le=2000)] = 200.0
    channel: Annotated[
        Literal["known", "estimated"] | None,
        about("Perfect channel knowledge, or its own estimate. Default: as the receiver after it."),
    ] = None

    traits = Synchronizer.traits.but(needs=(BASEBAND,), completes=(TIMING,))

    @property
    def ports(self) -> tuple[str, ...]:
        form = ("transmitter", "constellation", "pulse", "samples_per_symbol")
        timing = ("signal_delay", "delay_uncertainty", "channel_span", "delay_profile", "doppler")
        return (*form, *timing) if self.channel == "estimated" else (*form, *timing, "taps", "moving_taps")

    @property
    def found_delay(self) -> np.ndarray:
        """For each stream, by how many input samples the training blocks came late; NaN until they are found."""
        return self._found(0)

    @property
    def found_offset(self) -> np.ndarray:
        """For each stream, the carrier offset at the frame's start, in subcarrier spacings; NaN until it is found."""
        return self._found(1)

    def _found(self, row: int) -> np.ndarray:
        return as_called(self, self._findings[row].copy()) if stream_count(self) else np.array(np.nan)

    @cached_property
    def _format(self) -> OFDM:
        form = sender_of(self, OFDM)
        if form.training_blocks < LEAST_TRAINING_BLOCKS:
            raise LinksimError(
                f"it finds the frame by known blocks at its start; give ofdm training_blocks = {LEAST_TRAINING_BLOCKS}"
            )
        return form

    @cached_property
    def _is_known(self) -> bool:
        return self.channel == "known" or self.told.response.tap_powers is not None

    @cached_property
    def _view(self) -> tuple[Windows, Sampling]:
        """It measures through the filter and the sampler that follow it, so that it sees what the receiver will."""
        wire, stride = overridden(wire_at(self), given_facts(self)), whole_samples_per_symbol(self)
        taps, phase = np.ones(1), 0
        if wire.pulse is not None:
            matched = MatchedFilter()
            wire, taps = wire_up(matched, wire), matched.taps
        if stride > 1:
            sampler = Downsample()
            wire, phase = wire_up(sampler, wire), int(sampler(np.arange(float(stride)))[0])
        wire = wire if self._is_known else wire.but(taps=None, delay_profile=wire.delay_profile)
        return Windows(self._format, wire), Sampling(stride, phase, taps)

    @cached_property
    def _paths(self) -> np.ndarray:
        windows = self._view[0]
        if (moving := windows.wire.moving_taps) is not None:
            return windows.responses(moving.shapes)
        self.require("taps")
        return windows.responses(np.atleast_2d(windows.wire.taps))  # type: ignore[arg-type]

    @property
    def _reach(self) -> int | None:
        """OFDM's samples by which the start may be off, or None if it may be anywhere."""
        is_told = wire_at(self).transmitter or "delay_uncertainty" in given_facts(self)
        uncertainty = self.told.delay_uncertainty if is_told else None
        return None if uncertainty is None else uncertainty + 1

    def describe(self, wire: Wire) -> Wire:
        _ = self._paths if self._is_known else self._view
        output = repaired(wire.but(delay_uncertainty=0, is_complex=True), "phase", "rotation", "timing")
        return output.but(free_phase=not self._is_known)  # Its own estimate takes up any constant phase.

    def advice(self, wire: Wire) -> str:
        form = self._format
        most = 2 * int(_WIDEST_BAND * form.subcarriers)
        is_too_wide = wire.samples_per_symbol == 1 and (form.used or form.subcarriers) > most
        if is_too_wide and "timing" in wire.synchronization.impairments:
            return f"a fractional delay spoils the outer subcarriers; give ofdm used = {most} or fewer, or add a pulse"
        return ""

    def _slack(self, length: int) -> int:
        """Input samples by which the signal may have moved from where the search found it, after `length` of them."""
        return _MARGIN * self._view[1].stride + math.ceil(1e-6 * self.max_ppm * length)

    def backlog(self, length: int) -> int:
        windows, sampling = self._view
        blocks = max(2 * _GROUP, 3 * self._format.training_blocks) + 1
        held = sampling.inputs(blocks * windows.period + 3 * windows.span[1] + (self._reach or 0))
        return held + self._slack(length + held)

    def start(self, streams: int, dtype: np.dtype) -> None:
        (windows, sampling), dtype = self._view, complex_type(dtype)
        self._samples = Samples(windows, sampling, streams, dtype)
        self._search = Search(windows, sampling, self.max_offset, self._reach, streams)
        self._response: Response = (
            KnownResponse(windows, self._paths, streams, dtype) if self._is_known else EstimatedResponse(windows)
        )
        self._tracker: Tracker | None = None
        self._findings, self._given_out = np.full((2, streams), np.nan), 0
        self._last_offsets = np.zeros((streams, 2, 1))

    def process(self, signal: np.ndarray) -> np.ndarray:
        outputs = [signal[:, :0].astype(complex_type(signal.dtype))]
        self._samples.append(signal)
        self._tracker = tracker = self._tracker or self._acquire()
        while tracker and self._has_arrived(tracker.measured):
            tracker.measure()
            if tracker.measured == tracker.released + 2 * _GROUP:
                outputs.append(self._release(tracker))
        earliest = self._given_out + self._view[1].first_input(self._search.earliest)
        self._samples.drop_before(earliest - self._slack(self._given_out + self.backlog(0)))
        return np.concatenate(outputs, axis=1)

    def flush(self) -> np.ndarray:
        end, given_out = self._samples.end, self._given_out
        output = feed_silence(self, self.backlog(end))
        return output[:, : max(end - int(self._samples.delays.min()) + self._slack(0) - given_out, 0)]

    def _has_arrived(self, block: int) -> bool:
        """In a link, all streams wait for the longest possible delay, so that none depends on the others."""
        samples, end = self._samples, self._samples.window_start(block) + self._samples.window_length
        latest = int(samples.delays.max()) if self._reach is None else self._reach * self._view[1].stride
        return end + latest + self._slack(end) <= samples.end

    def _acquire(self) -> Tracker | None:
        (windows, sampling), samples, form = self._view, self._samples, self._format
        if not self._search.advance(samples):
            return None
        samples.delays = self._search.delays * sampling.stride
        samples.frequencies = self._search.frequencies / sampling.stride
        if not self._has_arrived(PREFIX_BLOCKS):
            return None
        constellation = wire_at(form).constellation or self.told.constellation
        points = None if constellation is None else constellation.points
        tracker = Tracker(samples, windows, self._response, points, 1e-6 * self.max_ppm * windows.period)
        frequencies = self._search.frequencies + tracker.acquired.slopes[:, 0] / (2 * np.pi * windows.period)
        delays = samples.delays + sampling.stride * tracker.acquired.offsets[:, 1]
        self._findings = np.stack([delays, frequencies * form.subcarriers])
        return tracker

    def _release(self, tracker: Tracker) -> np.ndarray:
        """The samples up to the middle of the group's last block, with offsets that run straight between middles."""
        samples, first_block = self._samples, tracker.released
        offsets = tracker.release(_GROUP)
        before = self._last_offsets if first_block else 2 * offsets[..., :1] - offsets[..., 1:2]
        offsets, self._last_offsets = np.concatenate([before, offsets], axis=2), offsets[..., -1:]
        origin = samples.window_start(first_block - 1) + (samples.window_length - 1) / 2
        first, self._given_out = self._given_out, int(origin + _GROUP * samples.block_length)
        times = (np.arange(first, self._given_out) - origin) / samples.block_length
        left = times.astype(int).clip(0, _GROUP - 1)
        return samples.corrected(first, offsets[..., left] + np.diff(offsets)[..., left] * (times - left))
