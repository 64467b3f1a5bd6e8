"""Speech files: any sound file in, 8 kHz WAV out, and the .gsm format."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from linksim.core.errors import LinksimError, located
from linksim.core.signals import BITS, as_signal
from linksim.io.atomic import write_atomically
from linksim.io.sound.reading import SoundFile, mixing
from linksim.io.sound.writing import writing_sound
from linksim.io.text import check_readable
from linksim.modem.resampling import resampled
from linksim.speech.coder import SAMPLE_RATE_HZ, to_integers

SAMPLE = Path(__file__).with_name("sample.flac")
MAX_SECONDS = 3600
_MOST_SAMPLES = MAX_SECONDS * SAMPLE_RATE_HZ
_MARK = np.array([1, 1, 0, 1], np.uint8)  # Begins each frame of a .gsm file.
_FRAME_BYTES = 33


def read_speech(path: str | os.PathLike[str] | None = None) -> np.ndarray:
    r"""Read a sound file as mono speech at 8 kHz.

    It reads up to an hour of WAV, FLAC, Ogg or MP3, and returns samples (time,) within $\pm 1$. A warning says what was
    converted. Without a path, it returns the few seconds of synthetic speech that come with linksim.

    >>> 3 < len(ls.read_speech()) / 8000 < 6
    True
    """
    speech, note = load_speech(Path(path or SAMPLE))
    if note:
        warnings.warn(note, stacklevel=2)
    return speech


def load_speech(path: Path) -> tuple[np.ndarray, str]:
    """The speech, and a sentence on how it was converted, if it was."""
    sound = SoundFile(path)
    pieces, count = [], sound.length * SAMPLE_RATE_HZ // sound.rate
    if count <= _MOST_SAMPLES:
        count = 0
        for chunk in resampled(sound.chunks("float32"), sound.rate, SAMPLE_RATE_HZ):
            pieces.append(chunk)
            if (count := count + chunk.shape[1]) > _MOST_SAMPLES:
                break
    if count > _MOST_SAMPLES:
        raise LinksimError(f"{path}: it is longer than the limit of one hour; cut it")
    weights, mixed = mixing(channels := np.concatenate(pieces, axis=1))
    speech = np.einsum("c,ct->t", weights, channels)
    changes = [f"resampled from {sound.rate} to {SAMPLE_RATE_HZ} Hz" * (sound.rate != SAMPLE_RATE_HZ), mixed]
    if (peak := np.abs(speech).max()) > 1:
        speech *= 0.99 / peak
        changes.append(f"turned down by {20 * np.log10(peak / 0.99):.1f} dB so as not to clip")
    return speech, (f"{path} was {' and '.join(filter(None, changes))}. " * any(changes) + sound.damage).strip()


def write_speech(path: Path, speech: np.ndarray, is_signed: bool = False) -> None:
    """16 bits at 8 kHz, as WAV or FLAC."""
    with writing_sound(path, SAMPLE_RATE_HZ, 1, "PCM_16", is_signed=is_signed) as write:
        write(to_integers(speech)[None])


def write_gsm(path: str | os.PathLike[str], bits: Any) -> None:
    """Write the bits of the GSM full-rate coder to a .gsm file.

    `bits` (frames x 260,) come from `GSMFullRate`. The file has 33 bytes for each frame, as libgsm and SoX write it.

    >>> path = getfixture("tmp_path") / "hello.gsm"
    >>> ls.write_gsm(path, ls.GSMFullRate().run(np.zeros(200)))
    >>> path.stat().st_size, len(ls.read_gsm(path))
    (66, 520)
    """
    bits = as_signal(bits, BITS, "bits")
    if bits.ndim != 1 or len(bits) % 260:
        raise LinksimError(f"the bits have shape {bits.shape}; give one stream of whole frames, 260 bits each")
    frames = bits.reshape(-1, 260)
    write_atomically(Path(path), np.packbits(np.hstack([np.tile(_MARK, (len(frames), 1)), frames])).tobytes())


def read_gsm(path: str | os.PathLike[str]) -> np.ndarray:
    """Read the bits of a .gsm file.

    It reads up to an hour, and returns bits (frames x 260,). An incomplete last frame is left out, with a warning.

    >>> path = getfixture("tmp_path") / "hello.gsm"
    >>> ls.write_gsm(path, ls.GSMFullRate().run(ls.read_speech()))
    >>> len(ls.SpeechDecoder()(ls.read_gsm(path), code=ls.GSMFullRate())) % 160
    0
    """
    with located(os.fspath(path)):
        check_readable(path := Path(path))
        count, extra = divmod(path.stat().st_size, _FRAME_BYTES)
        if not 0 < count <= 50 * MAX_SECONDS:
            raise LinksimError("it must hold between one frame of 33 bytes and an hour; is it the right file?")
        frames = np.unpackbits(np.fromfile(path, np.uint8, count * _FRAME_BYTES)).reshape(count, -1)
        if (is_wrong := (frames[:, :4] != _MARK).any(axis=1)).any():
            remedy = (
                "it is damaged; copy it again"
                if np.argmax(is_wrong)
                else "it is no .gsm file; a WAV file needs no decoding"
            )
            raise LinksimError(f"frame {np.argmax(is_wrong)} lacks the mark of a GSM frame, so {remedy}")
    if extra:
        warnings.warn(f"{path} ends {extra} byte(s) into a frame, which is left out.", stacklevel=2)
    return frames[:, 4:].ravel()
