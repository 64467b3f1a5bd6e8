"""Speech as the source and the sink of a link."""

import hashlib
import os
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np

from linksim.core.errors import LinksimError, brief, match_name
from linksim.core.parameters import Parsed, about
from linksim.core.streaming import feed
from linksim.core.traits import Traits
from linksim.core.wire import Wire
from linksim.io.text import file_stamp
from linksim.roles.source import Source
from linksim.speech.adpcm import ADPCM
from linksim.speech.coder import SAMPLE_RATE_HZ, SpeechCoder, SpeechDecoder
from linksim.speech.files import SAMPLE, load_speech
from linksim.speech.g711 import G711
from linksim.speech.gsm import GSMFullRate, concealed
from linksim.speech.vocoder import LPCVocoder

_CODERS = {
    "gsm": GSMFullRate(),
    "a-law": G711("a"),
    "mu-law": G711("mu"),
    "adpcm": ADPCM(),
    **{f"adpcm-{8 * bits}": ADPCM(bits) for bits in (2, 3, 5)},
    "lpc": LPCVocoder(),
}
_LONGEST_S = 20


class _Content(NamedTuple):
    speech: np.ndarray
    bits: np.ndarray
    note: str
    digest: str


def _parse_coder(value: Any) -> Any:
    if isinstance(value, SpeechCoder):
        return next((name for name, coder in _CODERS.items() if repr(coder) == repr(value)), value.replace())
    return match_name("coder", value, _CODERS)


def _parse_file(value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise LinksimError(f"give a file's name, not {brief(value)}")
    return os.fspath(value)


@lru_cache(maxsize=4)
def _load(path: Path, stamp: Any) -> tuple[np.ndarray, str]:
    speech, note = load_speech(path)
    if not speech[: _LONGEST_S * SAMPLE_RATE_HZ].any():
        raise LinksimError(f"{path} begins with nothing but silence; give a file with speech")
    cut = f" Only the first {_LONGEST_S} s are sent." * (len(speech) > _LONGEST_S * SAMPLE_RATE_HZ)
    return speech[: _LONGEST_S * SAMPLE_RATE_HZ], (note + cut).strip()


class Speech(Source, name="speech"):
    """A source whose bits are coded speech.

    It repeats the speech as often as needed. By default, one frame of a link holds all of it. The results then also
    give the segmental SNR of the decoded speech, and its STOI if pystoi is installed. A speech coder at the start of a
    transmitter is short for this block.

    >>> link = ls.Link(ls.Speech("a-law") >> ls.PSK(4))
    >>> ls.sweep(link, ebn0_db=[4, 15], stop={"max_bits": 1})["demapper"]["segmental_snr_db"].round(-1)
    array([10., 30.])
    """

    coder: Annotated[
        Any,
        Parsed(_parse_coder, f"one of {', '.join(_CODERS)}, or a speech coder"),
        about("The coder; numbers are kbit/s."),
    ] = "gsm"
    file: Annotated[
        Any,
        Parsed(_parse_file, "a sound file's name"),
        about("Its first 20 s are sent. Default: linksim's own sample."),
    ] = None

    def check(self) -> None:
        path = Path(self.file or SAMPLE)
        speech, note = _load(path, file_stamp(path))
        digest = hashlib.sha256(speech.round(4).tobytes()).hexdigest()[:16]
        self._content = _Content(speech, self._coder.run(speech), note, digest)

    @property
    def _coder(self) -> Any:
        return _CODERS.get(self.coder, self.coder).replace()

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        return Source.traits.but(frame_bits=len(self._content.bits), data_digest=self._content.digest)

    def advice(self, wire: Wire) -> str:
        content, note = self._content, self._content.note
        if (wire.frame_length or np.inf) < len(content.bits):
            seconds = (wire.frame_length or 0) / self._coder.bit_rate_hz
            note += f" A frame holds only the first {seconds:.2g} s, and only those are scored; leave out bits for all."
        return note.strip(" .")

    def describe(self, wire: Wire) -> Wire:
        if (wire.frame_length or np.inf) < self._coder.sizes[1]:
            raise LinksimError(
                f"a frame must hold {self._coder.sizes[1]} bits or more of this coder; raise bits, or leave it out"
            )
        return super().describe(wire)

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._position = 0

    def process(self, count: np.ndarray) -> np.ndarray:
        self._position += count.shape[1]
        row = np.resize(np.roll(self._content.bits, count.shape[1] - self._position), count.shape[1])
        return np.tile(row, (len(count), 1))

    def speech(self, bits: np.ndarray, is_lost: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """A frame's speech, and what `bits` (frames, bits) decode to. `is_lost` marks lost speech frames."""
        coder = self._coder
        count = min(bits.shape[1], len(self._content.bits)) // coder.sizes[1]
        bits = np.ascontiguousarray(bits[:, : count * coder.sizes[1]])
        if is_lost is not None and isinstance(coder, GSMFullRate):
            bits = concealed(coder, bits, is_lost[:, :count])
        original = self._content.speech[: count * coder.sizes[0]]
        return original, feed(SpeechDecoder().tell(code=coder), bits)[:, : len(original)]
