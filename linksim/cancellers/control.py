"""Active noise control: what its controllers share, and how they learn the paths from speakers to microphones."""

from dataclasses import KW_ONLY
from typing import Annotated, Any

import numpy as np
from scipy import linalg, ndimage

from linksim.cancellers.base import SoundBlock, require_real, require_sound
from linksim.core.errors import DivergenceError, LinksimError, brief
from linksim.core.parameters import Parsed, about
from linksim.core.ports import numbered
from linksim.core.streaming import sample_type, stream_count

MAX_PATH = 16384
_MOST_CHANNELS = 64
_PROBE_LENGTHS = 40  # Each speaker plays noise for so many lengths of the path.


def parse_paths(value: Any) -> np.ndarray:
    """Responses as (microphones, speakers, taps). One response may stand alone, as numbers or as a filter block."""
    try:
        paths = np.array(getattr(value, "taps", value), ndmin=1)
    except ValueError:
        paths = np.array(None)
    if paths.dtype.kind not in "iuf" or paths.ndim not in (1, 3) or not paths.any() or not np.isfinite(paths).all():
        raise LinksimError(
            f"give real taps, not all zero, of shape (taps,) or (microphones, speakers, taps); got {brief(value)}"
        )
    paths = np.ascontiguousarray(paths.reshape((1, 1, -1) if paths.ndim == 1 else paths.shape), float)
    if paths.shape[2] > MAX_PATH or max(paths.shape[:2]) > _MOST_CHANNELS:
        raise LinksimError(
            f"the limits are {MAX_PATH} taps and {_MOST_CHANNELS} microphones or speakers, not {paths.shape}"
        )
    return paths


def path_delay(paths: np.ndarray) -> float:
    """The centre of the paths' energy, in samples."""
    energy = np.sum(paths**2, axis=(0, 1))
    return float(energy @ np.arange(len(energy)) / energy.sum())


def _fitted_path(probe: np.ndarray, heard: np.ndarray, length: int) -> np.ndarray:
    """Least squares, with each frequency weighted by how quiet it is. The probe ends in silence, so it may wrap.

    Unweighted, a running engine would spoil the path at the very frequencies that are to be cancelled.
    """
    played, spectrum, weights = np.fft.rfft(probe), np.fft.rfft(heard), np.ones(1)
    for _ in range(4):
        own, cross = np.fft.irfft(weights * played.conj() * [played, spectrum], len(probe))[:, :length]
        path = linalg.solve_toeplitz(own, cross)
        left = ndimage.uniform_filter1d(np.abs(spectrum - played * np.fft.rfft(path, len(probe))) ** 2, 5)
        floor = max(np.median(left), 1e-8 * left.max(), 1e-100)
        weights = floor / np.maximum(left, floor)
    return path


class NoiseController(SoundBlock):
    """Base of the blocks that drive speakers so that microphones fall silent."""

    _: KW_ONLY
    secondary: Annotated[
        Any,
        Parsed(parse_paths, "taps, or an array (microphones, speakers, taps)"),
        about("The secondary paths, from speakers to microphones. Without them it first plays noise to find them."),
    ] = None
    microphones: Annotated[
        int | None, about("Number of microphones, if `secondary` is not given. Default: 1.", ge=1, le=_MOST_CHANNELS)
    ] = None
    speakers: Annotated[
        int | None, about("Number of speakers, if `secondary` is not given. Default: 1.", ge=1, le=_MOST_CHANNELS)
    ] = None
    secondary_length: Annotated[int, about("Taps of each path to find.", ge=1, le=MAX_PATH)] = 256
    probe_level: Annotated[float, about("RMS of the noise that finds the paths.", gt=0)] = 0.1

    def check(self) -> None:
        for name, size in zip(("microphones", "speakers"), self._shape, strict=True):
            if getattr(self, name) not in (None, size):
                raise LinksimError(f"{name} is {getattr(self, name)}, but secondary has {size}; leave {name} out")

    @property
    def _shape(self) -> tuple[int, int]:
        return (self.microphones or 1, self.speakers or 1) if self.secondary is None else self.secondary.shape[:2]

    @property
    def _references(self) -> tuple[str, ...]:
        """The inputs that come before the microphones."""
        raise NotImplementedError

    @property
    def inputs(self) -> tuple[str, ...]:
        return (*self._references, *numbered("microphone", self._shape[0]))

    @property
    def outputs(self) -> tuple[str, ...]:
        return numbered("speaker", self._shape[1])

    @property
    def probe_samples(self) -> int:
        """For how long it plays noise before it starts to cancel."""
        return 0 if self.secondary is not None else self._shape[1] * (_PROBE_LENGTHS + 1) * self.secondary_length

    @property
    def paths(self) -> np.ndarray | None:
        """The secondary paths that its first stream works with, (microphones, speakers, taps); None until found."""
        return self._paths[0] if stream_count(self) and self._paths else self.secondary

    def start(self, streams: int, dtype: np.dtype) -> None:
        require_real(self, dtype)
        self._time, self._heard = 0, list[np.ndarray]()
        self._paths = [] if self.secondary is None else [self.secondary] * streams
        self._states = [self._new_state(paths) for paths in self._paths]
        noise = np.random.default_rng(0).choice([-1.0, 1.0], _PROBE_LENGTHS * self.secondary_length)
        self._probe = self.probe_level * np.pad(noise, (0, self.secondary_length))

    def process(self, *signals: np.ndarray) -> Any:
        require_sound(self, *signals)
        inputs = np.stack(signals, axis=1, dtype=float)
        speakers = np.zeros((stream_count(self), self._shape[1], inputs.shape[2]))
        probing = min(max(self.probe_samples - self._time, 0), inputs.shape[2])
        if probing:
            speaker, place = np.divmod(self._time + np.arange(probing), len(self._probe))
            speakers[:, speaker, np.arange(probing)] = self._probe[place]
            self._heard.append(inputs[:, len(self._references) :, :probing])
            if self._time + probing == self.probe_samples:
                self._paths = [self._identify(heard) for heard in np.concatenate(self._heard, axis=2)]
                self._heard, self._states = [], [self._new_state(paths) for paths in self._paths]
        self._time += inputs.shape[2]
        for stream, state in enumerate(self._states):
            rest = np.empty((self._shape[1], inputs.shape[2] - probing))
            self._control(state, np.ascontiguousarray(inputs[stream, :, probing:]), rest)
            speakers[stream, :, probing:] = rest
        if not np.abs(speakers).max(initial=0) < 1e4:
            raise DivergenceError(
                f"{self.label} diverged: `secondary` is off in phase, or it adapts too fast for the delay"
            )
        outputs = tuple(speakers.astype(sample_type(self)).swapaxes(0, 1))
        return outputs if len(outputs) > 1 else outputs[0]

    def _identify(self, heard: np.ndarray) -> np.ndarray:
        rows = heard.reshape(-1, len(self._probe))
        paths = np.array([_fitted_path(self._probe, row, self.secondary_length) for row in rows])
        paths = paths.reshape(*self._shape, self.secondary_length)
        if not paths.any():
            raise LinksimError(f"{self.label} heard nothing of its speakers; check that the microphones are on")
        return paths

    def _new_state(self, paths: np.ndarray) -> tuple:
        raise NotImplementedError

    def _control(self, state: tuple, inputs: np.ndarray, speakers: np.ndarray) -> None:
        """Fill `speakers` (speakers, time) from the references and microphones of one stream."""
        raise NotImplementedError
