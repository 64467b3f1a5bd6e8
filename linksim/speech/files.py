"""Speech files: any sound file in, 8 kHz WAV out, and the .gsm format."""

import io
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from linksim.core.errors import LinksimError, located
from linksim.core.signals import BITS, as_signal
from linksim.io.atomic import write_atomically
from linksim.io.text import check_readable
from linksim.io.wav import shortfall
from linksim.modem.resampling import Resample
from linksim.speech.coder import SAMPLE_RATE_HZ, to_integers

SAMPLE = Path(__file__).with_name("sample.flac")
MAX_SECONDS = 3600
_MARK = np.array([1, 1, 0, 1], np.uint8)  # Begins each frame of a .gsm file.
_FRAME_BYTES = 33


def read_speech(path: str | os.PathLike[str] | None = None) -> np.ndarray:
    """Up to an hour of WAV, FLAC, Ogg or MP3, as one channel at 8 kHz within +-1. A warning says what was converted.

    Without a path it gives the few seconds of synthetic speech that come with linksim.

    >>> 3 < len(ls.read_speech()) / 8000 < 6
    True
    """
    speech, note = load_speech(Path(path or SAMPLE))
    if note:
        warnings.warn(note, stacklevel=2)
    return speech


def load_speech(path: Path) -> tuple[np.ndarray, str]:
    """The speech, and a sentence on how it was converted, if it was."""
    import soundfile  # It needs a system library that simulations can do without.

    with located(str(path)):
        check_readable(path)
        try:
            with path.open("rb") as file, soundfile.SoundFile(file) as sound:
                channels, changes = _resampled(sound)
        except RuntimeError as error:
            reason = getattr(error, "error_string", "").rstrip(".").lower()
            remedy = "decode it first" if path.suffix.lower() == ".gsm" else "convert it to WAV, FLAC, Ogg or MP3"
            raise LinksimError(f"it is no sound file that linksim reads, or is damaged ({reason}); {remedy}") from None
    speech, powers = channels.mean(axis=0, dtype=float), np.mean(channels**2, axis=1, dtype=float)
    if len(channels) > 1 and np.mean(speech**2) < 0.1 * powers.mean() / len(channels):
        speech = channels[np.argmax(powers)].astype(float)
        changes.append("reduced to its loudest channel, since the channels cancel")
    elif len(channels) > 1:
        changes.append(f"mixed from {len(channels)} channels to one")
    if (peak := np.abs(speech).max()) > 1:
        speech *= 0.99 / peak
        changes.append(f"turned down by {20 * np.log10(peak / 0.99):.1f} dB so as not to clip")
    damage = f" {path} was read as far as it goes: {reason}." if (reason := shortfall(path)) else ""
    return speech, (f"{path} was {' and '.join(changes)}." * bool(changes) + damage).strip()


def _resampled(sound: Any) -> tuple[np.ndarray, list[str]]:
    rate, pieces, count = sound.samplerate, [], 0
    if not 1000 <= rate <= 1_000_000 or sound.channels > 8:
        raise LinksimError(
            f"it has {sound.channels} channels at {rate} Hz; the limits are 8 channels, and 1 kHz to 1 MHz"
        )
    resampler = Resample(SAMPLE_RATE_HZ / rate)
    is_too_long = MAX_SECONDS * rate < sound.frames < 1 << 62  # A stream that was cut off claims the most there can be.
    while not is_too_long and len(chunk := sound.read(1 << 16, "float32", always_2d=True)):
        if not (np.abs(chunk) < 1e15).all():
            raise LinksimError(f"it holds NaN or infinity after sample {count}; remove or replace such samples")
        pieces.append(chunk.T if rate == SAMPLE_RATE_HZ else resampler._step(np.ascontiguousarray(chunk.T)))
        count += len(chunk)
        is_too_long = count > MAX_SECONDS * rate
    if is_too_long or not count:
        raise LinksimError(
            "it is longer than the limit of one hour; cut it"
            if is_too_long
            else "it holds no samples; is it the right file?"
        )
    if rate == SAMPLE_RATE_HZ:
        return np.concatenate(pieces, axis=1), []
    channels = np.concatenate([*pieces, resampler._flush()], axis=1)[:, resampler.delay :]
    return channels[:, : -(-count * SAMPLE_RATE_HZ // rate)], [f"resampled from {rate} to {SAMPLE_RATE_HZ} Hz"]


def write_speech(path: Path, speech: np.ndarray) -> None:
    """16 bits at 8 kHz, as WAV or FLAC."""
    import soundfile

    check_speech_name(path)
    soundfile.write(file := io.BytesIO(), to_integers(speech), SAMPLE_RATE_HZ, "PCM_16", format=path.suffix[1:].upper())
    write_atomically(path, file.getvalue())


def check_speech_name(path: Path) -> None:
    if path.suffix.lower() not in (".wav", ".flac"):
        raise LinksimError(f"{path}: speech is written as WAV or FLAC; end the name in .wav or .flac")


def write_gsm(path: str | os.PathLike[str], bits: Any) -> None:
    """Write the bits of `GSMFullRate` as a .gsm file, as libgsm and SoX do: 33 bytes for each frame.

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
    """The bits of a .gsm file of up to an hour, 260 for each frame. A last frame that is cut short gives a warning.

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
