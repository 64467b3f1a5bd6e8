"""A channel between several antennas that is given as numbers: fixed, measured, or recorded over time."""

import hashlib
import warnings
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np

from channels.matrix_axes import AXES, arranged, checked_values, parse_axes, parse_matrix
from channels.moving import MovingChannel
from channels.replay import FixedMatrixFilter, RecordedGains, VaryingMatrixFilter
from channels.subcarriers import fit_taps
from linksim.core.antennas import MAX_ANTENNAS, antennas_fed, with_antenna_axis, without_single_antenna
from linksim.core.errors import LinksimError, brief, located
from linksim.core.moving_taps import Gains, MovingTaps
from linksim.core.numbers import parse_reals
from linksim.core.parameters import Parsed, about
from linksim.core.random import Seed
from linksim.core.streaming import fresh_random, wire_at
from linksim.core.traits import Traits
from linksim.core.units import SampleRate, only_one, sample_rate_of
from linksim.core.wire import Wire
from linksim.modem.resampling import whole_samples_per_symbol

MAX_TAPS = 1024
MAX_SUBCARRIERS = 4096
_MOST_SHOWN_GAINS = 1 << 26  # A plot works out every sample's taps.


def _parse_subcarriers(value: Any) -> np.ndarray:
    numbers = parse_reals(value, -(1 << 14), 1 << 14, MAX_SUBCARRIERS)
    if (numbers % 1).any():
        raise LinksimError(f"give whole numbers, with 0 for the carrier, not {brief(value)}")
    return numbers.astype(np.int64)


class MatrixChannel(MovingChannel, name="matrix_channel"):
    r"""A channel between several antennas that you give as a matrix, as matrix taps, or as a file of measurements.

    $$
    y_r[n] = \frac{1}{\sqrt{N_t}} \sum_t \sum_k H_{rt}[k, n] x_t[n - k]
    $$

    Here $x_t$ is the signal of transmit antenna $t$, and $y_r$ that of receive antenna $r$. As in `fading`, the $N_t$
    transmit antennas share the power. A plain `matrix` has a row for each receive antenna. For any other array, and
    for every file, `axes` says what each axis means:

    - "receive" and "transmit": the antennas. If one is missing, there is one such antenna.
    - "tap": the delay $k$.
    - "subcarrier": a frequency response at the `subcarriers` of an FFT of `fft_size`. Taps are fitted to it.
    - "frame": separate measurements. Each frame draws one at random. Several axes may have this name.
    - "time": snapshots of a time-varying response, which is replayed with linear interpolation. Each frame of a link
      begins at a random time. Outside a link the replay begins at the start.

    Eb/N0 refers to the mean power at a receive antenna, over all measurements. Samples (..., transmit, time) become
    samples (..., receive, time).

    >>> ls.MatrixChannel([[1, 0.5], [0, 2]])(np.eye(2)) * np.sqrt(2)
    array([[1. , 0.5],
           [0. , 2. ]])
    >>> ls.MatrixChannel([[1, 0.5], [0, "1j"]], axes=["receive", "tap"]).matrices.shape
    (1, 1, 2, 1, 2)
    """

    matrix: Annotated[
        Any,
        Parsed(parse_matrix, 'nested lists of numbers, or an NPY, NPZ or MAT file such as "data.mat:h"'),
        about("The channel's gains."),
    ]
    axes: Annotated[
        Any,
        Parsed(parse_axes, f"a list of: {', '.join(AXES)}"),
        about("The meaning of each axis. Default, if not from a file: receive, transmit."),
    ] = None
    normalize: Annotated[
        Literal["none", "mean", "each"],
        about("Scale an antenna pair's mean power to 1: over all measurements, or in each frame's."),
    ] = "none"
    spacing: Annotated[Literal["sample", "symbol"], about("The time between taps.")] = "sample"
    subcarriers: Annotated[
        Any, Parsed(_parse_subcarriers, "a list of whole numbers"), about("Those measured; 0 is the carrier.")
    ] = None
    fft_size: Annotated[int | None, about("The taps' rate over the subcarrier spacing.", ge=1, le=1 << 14)] = None
    length: Annotated[
        int | None, about("Taps to fit to the subcarriers. Default: chosen from the data.", ge=1, le=MAX_TAPS)
    ] = None
    snapshot_interval: Annotated[float | None, about("Samples from one snapshot to the next.", ge=1e-3, le=1e12)] = None
    snapshot_rate_hz: Annotated[float | None, about("Snapshots in one second.", ge=1e-6, le=1e12)] = None
    sample_rate_hz: SampleRate = None
    seed: Seed = None

    ports = ("sample_rate_hz", "samples_per_symbol")

    def check(self) -> None:
        # The file is read once, so that a block stays the same while a sweep runs, and in every worker.
        array, axes = self._array_and_axes()
        if ("time" in axes) != bool(only_one(self, "snapshot_interval", "snapshot_rate_hz")):
            raise LinksimError('a "time" axis needs snapshot_interval or snapshot_rate_hz, and only it takes them')
        matrices = arranged(array, axes)
        if max(matrices.shape[2:4]) > MAX_ANTENNAS:
            raise LinksimError(
                f"there are {matrices.shape[2]} receive and {matrices.shape[3]} transmit antennas, and the limit is "
                f"{MAX_ANTENNAS}; check the order of axes"
            )
        self._missed = 0.0
        if "subcarrier" in axes:
            matrices, self._missed = self._fitted(matrices)
        elif (self.subcarriers is not None) or self.fft_size or self.length:
            raise LinksimError('subcarriers, fft_size and length describe a "subcarrier" axis; add it, or remove them')
        if matrices.shape[4] > MAX_TAPS:
            raise LinksimError(f"there are {matrices.shape[4]} taps, and the limit is {MAX_TAPS}; cut the tail off")
        self._matrices = _normalized(matrices, self.normalize)
        self._matrices.flags.writeable = False
        self._digest = hashlib.sha256(repr(array.shape).encode() + array.tobytes()).hexdigest()[:16]
        self._doubts = _doubts(self._matrices, self._missed)
        for doubt in self._doubts:
            warnings.warn(doubt, stacklevel=1)

    def _array_and_axes(self) -> tuple[np.ndarray, tuple[str, ...]]:
        array, is_file = self.matrix, isinstance(self.matrix, str)
        if is_file:
            from linksim.io.matrices import read_array  # It loads the readers of many formats.

            array = read_array(self.matrix, len(self.axes or ()))
            with located(self.matrix):
                array = checked_values(array)
        if self.axes is None and (is_file or array.ndim != 2):
            raise LinksimError(
                f"the array has shape {array.shape}; say what each axis means with axes, from: {', '.join(AXES)}"
            )
        return array, self.axes or ("receive", "transmit")

    def _fitted(self, responses: np.ndarray) -> tuple[np.ndarray, float]:
        count = responses.shape[4]
        if self.subcarriers is None or self.fft_size is None:
            raise LinksimError(
                f'a "subcarrier" axis needs fft_size, and the numbers of its {count} subcarriers. '
                'To take each subcarrier as a flat channel of its own, call the axis "frame"'
            )
        if len(self.subcarriers) != count:
            raise LinksimError(f"subcarriers has {len(self.subcarriers)} entries, but the axis has {count}; give each")
        if len(set(self.subcarriers % self.fft_size)) != count or np.abs(self.subcarriers).max() >= self.fft_size:
            raise LinksimError(f"subcarriers must name different bins of an FFT of {self.fft_size}; check fft_size")
        if (self.length or 0) > count:
            raise LinksimError(f"{count} subcarriers determine at most {count} taps; lower length")
        return fit_taps(responses, self.subcarriers, self.fft_size, self.length)

    @property
    def matrices(self) -> np.ndarray:
        """The taps in use, after fitting and normalisation: (frames, snapshots, receive, transmit, taps)."""
        return self._matrices

    @property
    def fit_error(self) -> float:
        """The share of the measured subcarriers' power that the fitted taps miss."""
        return self._missed

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        has_several = self._matrices.shape[2:4] != (1, 1) or wire_at(self).antennas > 1
        return Traits(mixes_antennas=has_several, data_digest=self._digest)

    @cached_property
    def moving_taps(self) -> MovingTaps:
        _, snapshots, receive, transmit, taps = self._matrices.shape
        shapes = np.zeros((taps, (taps - 1) * self._stride + 1), self._matrices.dtype)
        shapes[:, :: self._stride] = np.eye(taps)
        powers = np.mean(np.abs(self._matrices) ** 2, axis=(0, 1, 2, 3))
        return MovingTaps(self._open_gains, shapes, powers, snapshots == 1, antennas=(receive, transmit))

    @property
    def _stride(self) -> int:
        return whole_samples_per_symbol(self) if self.spacing == "symbol" else 1

    @property
    def _interval(self) -> float:
        """In samples."""
        if self.snapshot_rate_hz:
            return sample_rate_of(self, "snapshot_rate_hz") / self.snapshot_rate_hz
        return self.snapshot_interval or 1.0

    @property
    def _telling_length(self) -> int:
        return min(self._recorded_samples, max(_MOST_SHOWN_GAINS // self._matrices[0, 0].size, 2))

    @property
    def _recorded_samples(self) -> int:
        return max(int((self._matrices.shape[1] - 1) * self._interval) + 1, 2)

    def _open_gains(self, streams: int, dtype: np.dtype) -> Gains:
        which, when = fresh_random(self, streams).uniform(2).T
        frame = _frame_samples(wire_at(self))
        starts = when * max(self._recorded_samples - frame, 0) if frame else np.zeros(streams)
        return RecordedGains(self._matrices, (which * len(self._matrices)).astype(int), starts, self._interval, dtype)

    def describe(self, wire: Wire) -> Wire:
        return super().describe(wire).but(sample_rate_hz=self.sample_rate_hz or wire.sample_rate_hz)

    def advice(self, wire: Wire) -> str:
        if self._matrices.shape[1] > 1 and _frame_samples(wire) > self._recorded_samples:
            return (
                f"the recording lasts {self._recorded_samples} samples, and a frame {_frame_samples(wire)}, so the "
                "last snapshot holds for the rest; use shorter frames"
            )
        return super().advice(wire) or next(iter(self._doubts), "")

    def start(self, streams: int, dtype: np.dtype) -> None:
        if (transmit := self._matrices.shape[3]) != antennas_fed(self) and self.traits.mixes_antennas:
            raise LinksimError(
                f"the matrix has {transmit} transmit antenna(s), but {antennas_fed(self)} signal(s) arrive; give the "
                "signal as (transmit, time) or (streams, transmit, time)"
            )
        gains = self._open_gains(streams, dtype)
        self._filter: FixedMatrixFilter | VaryingMatrixFilter = (
            FixedMatrixFilter(gains(1)[..., 0], self._stride)
            if self.moving_taps.is_static
            else VaryingMatrixFilter(gains, self._stride)
        )

    def process(self, signal: np.ndarray) -> np.ndarray:
        return without_single_antenna(self._filter(with_antenna_axis(signal)))


def _frame_samples(wire: Wire) -> int:
    return wire.frame_length + wire.preamble + wire.signal_delay if wire.frame_length else 0


def _normalized(matrices: np.ndarray, how: str) -> np.ndarray:
    powers = np.sum(np.abs(matrices) ** 2, axis=4).mean(axis=(1, 2, 3))
    if not powers.all():
        raise LinksimError(f"measurement {np.argmin(powers)}, counted from 0, is all zeros; remove it")
    scales = {"none": np.ones(1), "mean": powers.mean(keepdims=True), "each": powers}[how]
    return matrices / np.sqrt(scales)[:, None, None, None, None]


def _doubts(matrices: np.ndarray, missed: float) -> list[str]:
    doubts = []
    if missed > 0.01:
        doubts.append(
            f"the {matrices.shape[4]} fitted taps miss {missed:.1%} of the subcarriers' power; check subcarriers and "
            'fft_size, raise length, or call the axis "frame" to take each subcarrier as a flat channel'
        )
    if matrices.shape[1] > 1:
        change = np.mean(np.abs(np.diff(matrices, axis=1)) ** 2) / np.mean(np.abs(matrices) ** 2)
        if change > 0.5:
            doubts.append(
                f"successive snapshots differ by {change:.0%} of their power, too much to interpolate between them; "
                'if they are separate measurements, call the axis "frame"'
            )
    return doubts
