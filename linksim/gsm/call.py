"""Speech through the whole GSM chain."""

import difflib
import re
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np

from channels.awgn import AWGN
from channels.fading import Fading
from channels.profiles import parse_profile
from linksim.core.block import Block
from linksim.core.chain import Chain
from linksim.core.errors import LinksimError, brief
from linksim.core.parameters import Declared, Parsed, about
from linksim.core.units import only_one
from linksim.gsm.burst_equalizer import Method
from linksim.gsm.bursts import GSMBursts, GSMEqualizer
from linksim.gsm.tables import CLASS_IB, CLASS_II
from linksim.gsm.traffic import GSMTraffic, GSMTrafficDecoder
from linksim.modem.offset import GMSK, Derotate
from linksim.modem.pulse import MatchedFilter
from linksim.modem.resampling import Downsample
from linksim.modem.whitening import WhiteningFilter
from linksim.speech.coder import SpeechDecoder
from linksim.speech.files import read_speech
from linksim.speech.gsm import GSMFullRate, concealed

_CHUNK_FRAMES = 64
_CODE_RATE_DB = 10 * np.log10(260 / 456)


def _parse_profile(value: Any) -> str:
    if str(value).lower() == "static":
        return "static"
    if found := re.fullmatch(r"(tu|ra|ht|eq)(3|50|100|130|250)", str(value).lower()):
        raise LinksimError(f"{value} is a profile with a speed; give {found[1]}6, and speed_kmh {found[2]}")
    if difflib.get_close_matches(str(value).lower(), ["static"]):
        raise LinksimError(f"there is no profile {value!r}. Did you mean 'static'?")
    if (name := parse_profile(value)).startswith("tdl"):
        raise LinksimError("the tdl profiles have no delay spread of their own; use tu6, ra6, ht6, eq6 or static")
    return name


class _Settings(Declared):
    profile: Annotated[Any, Parsed(_parse_profile, "a profile"), about("")]
    speed_kmh: Annotated[float, about("", ge=0, le=2000)]
    ebn0_db: Annotated[float | None, about("", ge=-20, le=100)] = None
    esn0_db: Annotated[float | None, about("", ge=-20, le=100)] = None
    equalizer: Method = "bcjr"
    carrier_hz: Annotated[float, about("", ge=1e6, le=1e10)] = 900e6
    seed: Annotated[int, about("", ge=0)] = 0


@dataclass(frozen=True)
class Call:
    """The speech and the error rates of a GSM call, as `gsm_call` returns them.

    `speech` (time,) is what the listener hears, at 8 kHz. `bad_frames` (frames,) marks the frames whose parity check
    failed, and `frame_erasure_rate` is their share. The residual rates `class_ib_ber` and `class_ii_ber` count only the
    other frames, and are None if there are none.

    >>> call = ls.gsm_call(np.zeros(800), "static", ebn0_db=15)
    >>> call.frames, call.bad_frames.tolist().count(True), call.class_ii_ber, round(call.esn0_db, 1)
    (5, 0, 0.0, 12.6)
    """

    speech: np.ndarray = field(repr=False)  # At 8 kHz, sample for sample with the original.
    bad_frames: np.ndarray = field(repr=False)
    frames: int
    frame_erasure_rate: float
    class_ib_ber: float | None
    class_ii_ber: float | None
    ebn0_db: float  # For each of the 260 speech bits.
    esn0_db: float  # For each of the 456 bits on the channel.


def gsm_call(
    speech: Any = None,
    profile: str = "tu6",
    speed_kmh: float = 50,
    *,
    ebn0_db: float | None = None,
    esn0_db: float | None = None,
    equalizer: Method = "bcjr",
    carrier_hz: float = 900e6,
    seed: int = 0,
) -> Call:
    """Send speech through a whole GSM link, and return a `Call`.

    The link has the speech coder, the channel code, bursts, GMSK, fading and noise, and the receiver that undoes them.
    Bad frames are concealed.

    - `speech` (time,) is at 8 kHz. The default is linksim's own sample.
    - `profile` is one of `Fading`'s, or "static" for noise alone. `speed_kmh` and `carrier_hz` set the Doppler shift.
    - The noise level is `ebn0_db` per speech bit, 12 by default, or `esn0_db` per bit on the channel.
    - `equalizer` is a method of `GSMEqualizer`.

    >>> good, poor = (ls.gsm_call(profile="eq6", ebn0_db=12, equalizer=name) for name in ("bcjr", "none"))
    >>> good.frame_erasure_rate < 0.02 < 0.2 < poor.frame_erasure_rate
    True
    """
    settings, coder = _Settings(profile, speed_kmh, ebn0_db, esn0_db, equalizer, carrier_hz, seed), GSMFullRate()
    only_one(settings, "ebn0_db", "esn0_db")
    level = 12.0 if settings.ebn0_db is None else settings.ebn0_db
    if settings.esn0_db is not None:
        level = float(settings.esn0_db - _CODE_RATE_DB)
    speech = read_speech() if speech is None else speech
    if np.ndim(speech) != 1 or not len(speech):
        raise LinksimError(
            f"speech must be samples of shape (time,), not {np.shape(speech) or brief(speech)}; "
            "ls.read_speech reads a file"
        )
    sent = coder.run(speech).reshape(-1, 260)
    received, is_bad = _transmit(sent, _air_interface(settings, level))
    heard = SpeechDecoder().tell(code=coder)(concealed(coder, received.reshape(1, -1), is_bad[None])[0])
    errors = (sent != received)[~is_bad]
    rates = [float(errors[:, places].mean()) if errors.size else None for places in (CLASS_IB, CLASS_II)]
    return Call(
        heard[: len(speech)],
        is_bad,
        len(sent),
        float(is_bad.mean()),
        rates[0],
        rates[1],
        level,
        float(level + _CODE_RATE_DB),
    )


def _air_interface(settings: _Settings, ebn0_db: float) -> Chain:
    fading: list[Block] = []
    if settings.profile != "static":
        fading.append(Fading(profile=settings.profile, speed_kmh=settings.speed_kmh, carrier_hz=settings.carrier_hz))
    sender = [GSMTraffic(), GSMBursts(), GMSK(samples_per_symbol=2)]
    receiver = [
        MatchedFilter(),
        Derotate(),
        Downsample(),
        WhiteningFilter(),
        GSMEqualizer(settings.equalizer),
        GSMTrafficDecoder(),
    ]
    return Chain(*sender, *fading, AWGN(ebn0_db), *receiver).tell(precision=np.float32).reset(settings.seed)


def _transmit(frames: np.ndarray, chain: Chain) -> tuple[np.ndarray, np.ndarray]:
    """The frames that arrive, and whether each is bad. Two more push the last one through."""
    padded, received, is_bad = np.pad(frames, ((0, 2), (0, 0))), [], []
    decoder: Any = chain["gsm_traffic_decoder"]
    for start in range(0, len(padded), _CHUNK_FRAMES):
        received.append(chain(padded[start : start + _CHUNK_FRAMES].ravel()))
        is_bad.append(decoder.bad_frames)
    return np.concatenate(received).reshape(-1, 260)[: len(frames)], np.concatenate(is_bad)[: len(frames)]
