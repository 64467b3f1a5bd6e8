"""Turbo equalization: an equalizer and a decoder that refine each other's LLRs."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import cached_property
from typing import Annotated, Any, Literal, cast

import numpy as np

from equalizers.bcjr import BCJR, PrecodedBCJR, observe
from equalizers.guests import GuestCanceller, GuestDetector
from equalizers.soft_canceller import SoftCanceller
from equalizers.turbo_lanes import fits_lanes, last_pass
from linksim.coding.bcjr_lanes import LARGEST_PRIOR
from linksim.coding.convolutional import Convolutional
from linksim.coding.convolutional_decoders import require_words, soft_decode
from linksim.coding.interleavers import Permutation
from linksim.core.errors import LinksimError, match_name
from linksim.core.function import as_block, block_from
from linksim.core.grouping import Groups
from linksim.core.importing import import_named
from linksim.core.parameters import Parsed, about
from linksim.core.role import nanoseconds
from linksim.core.signals import LLRS, SAMPLES
from linksim.core.streaming import feed, sample_type, stream_count, variance_reader, wire_at, wire_up
from linksim.core.traits import SOFT, SYMBOLS, WHITE_NOISE, Traits
from linksim.core.wire import Wire
from linksim.roles.coder import Decoder

_PRIOR_DEVIATIONS = np.array([0, 0.6, 1, 1.3, 1.6, 1.9, 2.2, 2.5, 2.9, 3.4, 4, 5, 7, 10])


def _parse_equalizer(value: Any) -> Any:
    if isinstance(value, str) and ":" not in value:
        return match_name("equalizer", value, ("bcjr", "mmse"))
    if isinstance(value, Mapping) and ":" in str(value.get("block")):  # As results and experiment files hold it.
        settings = {key: item for key, item in value.items() if key != "block"}
        return block_from(import_named(value["block"]), settings)
    return block_from(import_named(value), {}) if isinstance(value, str) else as_block(value)


class Turbo(Decoder, name="turbo"):
    """A turbo equalizer, in which equalizer and decoder exchange LLRs.

    $$
    L_e = L - L_a
    $$

    Each of the two subtracts its a priori LLRs $L_a$ from its result $L$. The extrinsic LLRs $L_e$ become the other's
    prior. Iteration 0 has no feedback. There are three kinds of `equalizer`:

    - "bcjr" is the MAP equalizer. Its LLRs are clipped at 25.
    - "mmse" subtracts the symbols' means, and filters what is left with an MMSE filter for their mean variance. Its
      cost does not grow exponentially with the channel's length.
    - Your own equalizer replaces that filter if it is linear. It replaces the MAP equalizer if it turns a `prior` into
      extrinsic LLRs.

    The transmitter needs a terminated `convolutional` code, an interleaver and a modulator. A `differential_encoder`
    before the modulator becomes part of the trellis. One frame's samples (..., time) become LLRs
    (..., information bits).

    >>> sender = ls.Convolutional(["7", "5"]) >> ls.RandomInterleaver() >> ls.PSK(2)
    >>> link = ls.Link(sender, ls.FIR("proakis-b") >> ls.AWGN(), ls.Turbo())
    >>> first, last = ls.sweep(link, iterations=[0, 4], ebn0_db=5, stop={"max_bits": 4e4})["turbo"]["ber"]
    >>> bool(last < first / 20)
    True
    """

    iterations: Annotated[int, about("How often the decoder's LLRs are fed back.", ge=0, le=100)] = 5
    equalizer: Annotated[
        Any, Parsed(_parse_equalizer, "'bcjr', 'mmse', or an equalizer of your own"), about("Which soft equalizer.")
    ] = "bcjr"
    channel: Annotated[
        Literal["known", "estimated"], about("Perfect channel knowledge, or an estimate from the training.")
    ] = "known"
    length: Annotated[
        int | None, about("Taps of the mmse filter. Default: 15, or 3 times the channel's.", ge=1, le=256)
    ] = None

    takes = SAMPLES
    gives = LLRS
    undoes = Convolutional
    traits = Traits(place="receiver", needs=(SYMBOLS, WHITE_NOISE, SOFT), in_words=True)

    def check(self) -> None:
        if self.length and self.equalizer != "mmse":
            raise LinksimError('length belongs to equalizer = "mmse"; set that, or remove length')

    def _new_equalizer(self) -> Any:
        if self.equalizer == "bcjr":
            return (PrecodedBCJR if wire_at(self).framing.precoders else BCJR)(extrinsic=True, channel=self.channel)
        if self.equalizer == "mmse":
            return SoftCanceller(length=self.length, channel=self.channel)
        kind = GuestDetector if self.equalizer.gives == LLRS else GuestCanceller
        return kind(guest=self.equalizer.copy(), channel=self.channel)

    @property
    def ports(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("code", "preamble", *(port for port in self._new_equalizer().ports if port != "prior"))

    @cached_property
    def _equalizer(self) -> Any:
        equalizer = self._new_equalizer()
        wire_up(equalizer, self.told.but(kind=SAMPLES))
        return equalizer

    @cached_property
    def _interleavers(self) -> int:
        count = next((i for i, code in enumerate(self.told.code[::-1]) if not isinstance(code, Permutation)), 0)
        if not count or not isinstance(self.told.code[-1 - count], Convolutional):
            raise LinksimError(
                "turbo needs convolutional and then random_interleaver or block_interleaver before the modulator"
            )
        return count

    @cached_property
    def encoder(self) -> Any:
        require_words(code := self.told.code[-1 - self._interleavers], self.label)
        return code

    @cached_property
    def _places(self) -> tuple[np.ndarray, int]:
        """Where each coded bit of the frame is sent, and how many bits are sent."""
        coded = self.encoder.output_length(self.encoder.told.frame_length or self.encoder.sizes[0])
        numbers = np.arange(1, coded + 1)
        for interleaver in self.told.code[-self._interleavers :]:
            padded = np.pad(numbers, (0, -len(numbers) % len(interleaver.order)))
            numbers = interleaver.encode(padded.reshape(-1, len(interleaver.order))).ravel()
        return np.argsort(numbers)[-coded:], len(numbers)

    @property
    def lead(self) -> int:
        training = self.told.training
        return self._equalizer._first_output + max(self.told.preamble, 0 if training is None else len(training))

    @property
    def _frame_samples(self) -> int:
        return self.lead - (-self._places[1] // self._equalizer.rate)

    @property
    def rate(self) -> Fraction:
        return self._equalizer.rate / self.encoder.rate

    def backlog(self, length: int) -> int:
        return self._frame_samples

    def __nanoseconds__(self) -> float:
        return (self.iterations + 1) * (nanoseconds(self._equalizer) + 200)

    def state_bytes(self) -> int:
        return self._equalizer.state_bytes()

    def describe(self, wire: Wire) -> Wire:
        if wire.known_symbols is not None:
            raise LinksimError("turbo takes a frame of one burst; use bcjr, or remove bursts")
        _ = self._frame_samples
        code = self.told.code[: len(self.told.code) - self._interleavers]
        output = super().describe(wire.but(kind=LLRS, signal_delay=0, preamble=0, training=None, taps=None))
        absorbed = 1 if self.equalizer == "bcjr" else 0
        return output.but(code=code[:-1], precoders=wire.framing.precoders[absorbed:])

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._frames, self._is_done = Groups(self._frame_samples), False
        self._variances = variance_reader(self) if self.told.noise_variance else None
        self._noise_shares: np.ndarray | None = None

    def process_frames(self, *arrays: np.ndarray) -> Any:
        return feed(self, self._fitted(arrays[0]))[:, : wire_at(self.encoder).frame_length]

    def _fitted(self, signal: np.ndarray) -> np.ndarray:
        return np.pad(signal, ((0, 0), (0, max(self._frame_samples - signal.shape[1], 0))))[:, : self._frame_samples]

    def flush(self) -> np.ndarray:
        return feed(
            self,
            np.zeros(
                (stream_count(self), 0 if self._is_done else self._frame_samples - self._frames.waiting),
                sample_type(self),
            ),
        )

    def process(self, signal: np.ndarray) -> np.ndarray:
        frames = self._frames(signal)
        return self.decode(frames) if frames.size else signal.real[:, :0]

    def decode(self, words: np.ndarray) -> np.ndarray:
        if self._is_done or words.shape[1] > 1:
            raise LinksimError("turbo takes one frame, and a second has come; call reset() between frames")
        self._is_done = True
        if self._variances:
            self._noise_shares = self._variances(self._frame_samples) / self.require("noise_variance")
        information, is_left = None, np.ones(len(words), bool)
        if self._may_use_lanes and words.real.dtype == np.float32:
            seen = observe(self._equalizer, words[:, 0], self._noise_shares)
            if fits_lanes(seen, self.encoder):
                information, is_left = last_pass(seen, self.encoder, self._places[0], self.iterations)
        if is_left.any():
            *_, (_, _, plain) = self._passes(words[:, 0])  # All frames, since a fading channel's taps come for all.
            information = plain if information is None else np.where(is_left[:, None], plain, information)
        return self._clipped(cast(np.ndarray, information)).astype(words.real.dtype)

    @property
    def _may_use_lanes(self) -> bool:
        return self.equalizer == "bcjr" and self.told.preamble <= len(self._equalizer._training)

    def _clipped(self, llrs: np.ndarray) -> np.ndarray:
        """To the range of single precision, so that both precisions give the same."""
        return np.clip(llrs, -LARGEST_PRIOR, LARGEST_PRIOR) if self.equalizer == "bcjr" else llrs

    def _equalize(self, frames: np.ndarray, prior: np.ndarray) -> np.ndarray:
        """From the coded bits' `prior` to their extrinsic LLRs, both in the code's order."""
        (places, count), equalizer = self._places, self._equalizer
        interleaved = np.zeros((len(frames), count))
        interleaved[:, places] = prior
        equalizer.reset().tell(prior=interleaved)._noise_shares = self._noise_shares
        return feed(equalizer, frames)[:, self.lead * equalizer.rate + places]

    def _soft_decode(self, llrs: np.ndarray) -> tuple[np.ndarray, ...]:
        parts = soft_decode(self.encoder, llrs.reshape(len(llrs), -1, self.encoder.sizes[1]))
        return tuple(part.reshape(len(llrs), -1) for part in parts)

    def _passes(self, frames: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """For each iteration: the equalizer's and the decoder's extrinsic LLRs, and those of the information bits."""
        prior = np.zeros((len(frames), len(self._places[0])))
        for _ in range(self.iterations + 1):
            equalized = self._clipped(self._equalize(frames, prior))
            information, prior = map(self._clipped, self._soft_decode(equalized))
            yield equalized, prior, information

    def exit_chart(self, signal: np.ndarray, sent_bits: np.ndarray) -> dict[str, np.ndarray]:
        """Mutual informations: each part's for Gaussian priors, and those that the iterations really reach.

        `signal` (frames, time) is its input, and `sent_bits` (frames, bits) the modulator's.
        """
        self.reset().process_frames(signal)  # It takes up the variances of these frames.
        frames, signs = self._fitted(signal), 1 - 2.0 * sent_bits[:, self._places[0]]
        noise = np.random.default_rng(0).normal(size=signs.shape)
        priors = [deviation**2 / 2 * signs + deviation * noise for deviation in _PRIOR_DEVIATIONS]

        def information(llrs: np.ndarray) -> float:
            return max(float(1 - np.mean(np.logaddexp(0, -signs * llrs)) / np.log(2)), 0.0)

        return {
            "prior": np.array([information(prior) for prior in priors]),
            "equalizer": np.array([information(self._equalize(frames, prior)) for prior in priors]),
            "decoder": np.array([information(self._soft_decode(prior)[1]) for prior in priors]),
            "trajectory": np.array([[information(llrs) for llrs in results[:2]] for results in self._passes(frames)]),
        }
