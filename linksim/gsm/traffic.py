"""The channel coding of full-rate speech, TCH/FS in GSM 05.03."""

import numpy as np

from linksim.coding.convolutional import Convolutional
from linksim.coding.convolutional_decoders import ViterbiDecoder
from linksim.coding.crc import CRC
from linksim.core.block import Block
from linksim.core.signals import BITS
from linksim.core.streaming import as_called, feed, stream_count
from linksim.gsm.tables import CLASS_IA, CLASS_II, IMPORTANCE
from linksim.roles.coder import Decoder, Encoder, as_llrs, waiting_inputs

_PARITY = CRC(0b1011, length=50, inverted=True)
_CODE = Convolutional(["23", "33"], length=185)
_PROTECTED = np.append(IMPORTANCE[0:182:2], IMPORTANCE[181:0:-2])  # The most important lie at the trellis's safe ends.
_NUMBERS = np.arange(456)
_PLACES = 114 * (_NUMBERS % 4) + 2 * (49 * _NUMBERS % 57) + _NUMBERS % 8 // 4  # Within four bursts.
_IS_LATE = _NUMBERS % 8 >= 4  # Goes in the next frame's four.


class GSMTraffic(Encoder, name="gsm_traffic"):
    """The channel coding and interleaving of GSM full-rate speech.

    Each speech frame of 260 bits becomes 456 bits, which are spread over eight bursts of 114. The 50 most important
    bits get 3 parity bits. Together with the next 132, they go through a convolutional code of rate 1/2 with 16 states.
    The last 78 bits are sent unprotected.

    Bits (..., frames x 260) become bits (..., frames x 456). Each four bursts hold half of one frame and half of the
    one before.

    Source: GSM 05.03, TCH/FS.

    >>> len(ls.GSMTraffic().run(np.zeros(2 * 260, int))) // 114
    12
    """

    ports = ()
    sizes = (260, 456)
    run_out = 260
    traits = Encoder.traits.but(frame_bits=15 * 260)

    def inverse(self) -> list[Block]:
        return [GSMTrafficDecoder()]

    def start(self, streams: int, dtype: np.dtype) -> None:
        super().start(streams, dtype)
        self._previous = np.zeros((streams, 1, 456), np.uint8)

    def encode(self, words: np.ndarray) -> np.ndarray:
        protected = np.insert(words[..., _PROTECTED], [91] * 3, _PARITY.encode(words[..., CLASS_IA])[..., 50:], axis=2)
        return self._interleaved(np.concatenate([_CODE.encode(protected), words[..., CLASS_II]], axis=2))

    def _interleaved(self, coded: np.ndarray) -> np.ndarray:
        earlier, self._previous = np.concatenate([self._previous, coded[:, :-1]], axis=1), coded[:, -1:].copy()
        return np.where(_IS_LATE, earlier, coded)[..., np.argsort(_PLACES)]

    def flush(self) -> np.ndarray:
        filled = feed(self, np.zeros((stream_count(self), -waiting_inputs(self) % 260), np.uint8))
        return np.concatenate([filled, self._interleaved(0 * self._previous)[:, 0]], axis=1)


class GSMTrafficDecoder(Decoder, name="gsm_traffic_decoder"):
    """Undo the channel coding of GSM full-rate speech, by soft Viterbi decoding.

    LLRs or bits (..., frames x 456) become bits, 260 for each frame and one frame late. Afterwards, `bad_frames` marks
    the frames of the last call whose parity check failed. In a link with a speech source, bad frames are concealed.

    >>> chain, bits = ls.GSMTraffic() >> ls.GSMTrafficDecoder(), ls.PRBS(9)(520)
    >>> bool((chain.run(bits) == bits).all())
    True
    """

    gives = BITS
    undoes = GSMTraffic

    @property
    def bad_frames(self) -> np.ndarray:
        """Shape (frames,) or (streams, frames)."""
        return as_called(self, vars(self).get("_is_bad", np.zeros((stream_count(self) or 1, 0), bool)))

    def start(self, streams: int, dtype: np.dtype) -> None:
        super().start(streams, dtype)
        self._previous, self._viterbi = np.zeros((streams, 0, 456), np.float32), ViterbiDecoder().tell(code=_CODE)

    def process(self, signal: np.ndarray) -> np.ndarray:
        self._is_bad = np.zeros((len(signal), 0), bool)
        return super().process(signal)

    def decode(self, words: np.ndarray) -> np.ndarray:
        halves = np.concatenate([self._previous, as_llrs(words)[..., _PLACES]], axis=1)
        self._previous, llrs = halves[:, -1:].copy(), np.where(_IS_LATE, halves[:, 1:], halves[:, :-1])
        frames = np.empty((*llrs.shape[:2], 260), np.uint8)
        if frames.size:
            decoded = feed(self._viterbi, llrs[..., :378].reshape(len(llrs), -1)).reshape(*llrs.shape[:2], 185)
            frames[..., _PROTECTED], frames[..., CLASS_II] = (
                np.delete(decoded, [91, 92, 93], axis=2),
                llrs[..., 378:] < 0,
            )
            self._is_bad = (_PARITY.encode(frames[..., CLASS_IA])[..., 50:] != decoded[..., 91:94]).any(axis=2)
        return frames

    def flush(self) -> np.ndarray:
        return np.zeros((stream_count(self), 0), np.uint8)
