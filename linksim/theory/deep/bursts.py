"""The error rates of a link with a DFE, jitter, crosstalk, a precoder or a Reed-Solomon code."""

from typing import NamedTuple

import numpy as np

from linksim.core.errors import LinksimError
from linksim.core.signals import BITS
from linksim.core.streaming import feed
from linksim.link.pipeline import Pipeline
from linksim.link.stage import Stage
from linksim.theory.eye.jitter import Jitter
from linksim.theory.eye.path import SlicerPath
from linksim.theory.eye.propagation import error_chain
from linksim.theory.eye.stages import aggressors_of, feeds_back, jitter_of

_WANDER_PHASES = 6
_FLOOR = 1e-80  # The slicer's distribution ends near here.


class _Code(NamedTuple):
    """The arguments of `ErrorChain.after_code`."""

    n: int
    correctable: int
    symbol_bits: int
    interleaving: int


def needs_chain(pipeline: Pipeline, receiver: str) -> bool:
    """Whether the link has more than a modulator, linear filters and noise."""
    stages = [*pipeline.front, *pipeline.backs[receiver]]
    has_recoder = any(stage.wire.kind == BITS and stage.address for stage in pipeline.front[1:])
    return has_recoder or any(feeds_back(stage) or jitter_of(stage) or aggressors_of(stage) for stage in stages)


def chain_rates(pipeline: Pipeline, receiver: str) -> dict[str, float]:
    """The `ber`, and with a code `cer` and `pre_fec_ber`. A link that does not fit is refused with the reason."""
    path = SlicerPath(pipeline, receiver)
    code, is_precoded = _coding(path)
    taps = -path.feedback.feedback_weights.real if path.feedback and path.feedback.propagates else ()
    jitters, phases = [Jitter(*own[:3]) for own in path.jitters], np.zeros(1)
    # A sinusoid that hardly moves during a codeword gives each word its own sampling phase.
    symbols = code.n * code.symbol_bits * code.interleaving / np.log2(len(path.levels)) if code else np.inf
    for index, own in enumerate(path.jitters):
        if own.sinusoidal_ui and own.cycles_per_symbol * symbols < 0.5 and len(phases) == 1:
            phases = own.sinusoidal_ui * np.cos(np.pi * (np.arange(_WANDER_PHASES) + 0.5) / _WANDER_PHASES)
            jitters[index] = Jitter(own.random_ui, own.dual_dirac_ui)
    chains = [error_chain(path.sampler.slicer(*jitters, phase=phase), taps, precoded=is_precoded) for phase in phases]
    rates = {"ber": np.mean([chain.ber for chain in chains])}
    if code:
        cer, ber = np.mean([chain.after_code(*code) for chain in chains], axis=0)
        rates = {"ber": ber, "cer": cer, "pre_fec_ber": rates["ber"]}
    return {name: float(rate) if rate > _FLOOR else 0.0 for name, rate in rates.items()}


def _coding(path: SlicerPath) -> tuple[_Code | None, bool]:
    """The block code, and whether a precoder follows it. Each is tried, as a block's class tells nothing."""
    encoders, decoders = [stage for stage in path.encoders if stage.rule != "tail"], list(path.decoders)
    is_plain = path.demapper.wire.kind == BITS and len(encoders) == len(decoders)
    if is_plain and not (encoders and path.is_two_dimensional):
        if is_precoded := bool(encoders) and _precodes(encoders[-1], decoders[0], path.points):
            del encoders[-1], decoders[0]
        code = _code_of(encoders[0], decoders[0]) if len(encoders) == 1 else None
        if code or not encoders:
            return code, is_precoded
    raise LinksimError(
        "it needs an uncoded link, or PAM with a Reed-Solomon code, a precoder or both, and hard decisions"
    )


def _precodes(encoder: Stage, decoder: Stage, points: np.ndarray) -> bool:
    """Whether the decoder adds each level's number to the one before, and so undoes the encoder."""
    if encoder.block.rate != 1 or decoder.block.rate != 1 or len(encoder.wire.code) > len(decoder.wire.code):
        return False
    order, places = len(points), np.arange(len(points).bit_length() - 1)[::-1]
    numbers = np.random.default_rng(0).integers(order, size=256)
    sums = (numbers + np.append(0, numbers[:-1])) % order
    labels = np.arange(order) ^ (np.arange(order) >> 1)
    precoded, plain = ((labels[own, None] >> places & 1).astype(np.uint8).reshape(1, -1) for own in (numbers, sums))
    return (
        len(set(np.sign(np.diff(points.real[labels])))) == 1
        and np.array_equal(feed(encoder.block.reset(), plain), precoded)
        and np.array_equal(feed(decoder.block.reset(), precoded), plain)
    )


def _code_of(encoder: Stage, decoder: Stage) -> _Code | None:
    """A code over symbols whose decoder corrects half as many of them as it has parity symbols."""
    layout = getattr(encoder.block, "word_layout", None)
    if not layout or layout[0] == 1:
        return None
    (symbol_bits, interleaving), (data_bits, coded_bits) = layout, encoder.wire.code[-1].sizes
    n, k = coded_bits // (symbol_bits * interleaving), data_bits // (symbol_bits * interleaving)
    word = feed(encoder.block.reset(), np.zeros((1, data_bits), np.uint8)).copy()
    word[:, : (n - k) // 2 * symbol_bits * interleaving] ^= 1
    is_corrected = not feed(decoder.block.reset(), word).any()
    return _Code(n, (n - k) // 2, symbol_bits, interleaving) if is_corrected else None
