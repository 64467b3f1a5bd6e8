"""A block's speakers, heard again by its own microphones."""

from typing import Any

import numpy as np

from linksim.cancellers.control import parse_paths
from linksim.core.block import Block
from linksim.core.errors import DivergenceError, LinksimError, brief, located
from linksim.core.filtering import StreamingFilter
from linksim.core.signals import SAMPLES, as_signal
from linksim.core.streaming import feed


def close_loop(block: Block, paths: Any, sound: Any, reference: Any = None) -> tuple[np.ndarray, np.ndarray]:
    r"""Simulate a block whose loudspeakers are heard by its own microphones.

    $$
    e_m[n] = d_m[n] + \sum_s \sum_k h_{ms}[k] y_s[n - k]
    $$

    The block turns the microphone signals $e_m$ into the speaker signals $y_s$. It goes on from the state it is in.

    - `paths` is $h$: taps, a filter block such as `Room`, or an array (microphones, speakers, taps). The taps must
      start with at least one zero; the more zeros, the faster it runs.
    - `sound` is $d$, what the microphones would hear with silent speakers: (time,) or (microphones, time).
    - `reference` (time,) goes to the block's first input, if it has one before its microphones.

    It returns what the microphones hear and what the speakers play. Each is (time,), or has one row for each of them.

    >>> heard, played = ls.close_loop(ls.Gain(0.5), [0, 0, 1], [1.0, 0, 0, 0, 0])
    >>> heard
    array([1.  , 0.  , 0.5 , 0.  , 0.25])
    """
    if not isinstance(block, Block):
        raise LinksimError(f"close_loop takes a block such as ls.FilteredX() first, not {brief(block)}")
    with located("paths"):
        paths = parse_paths(paths)
    sound = as_signal(sound, SAMPLES, "sound")
    heard, (microphones, speakers, _) = np.atleast_2d(sound).real.astype(float), paths.shape
    references = [] if reference is None else [as_signal(reference, SAMPLES, "reference")]
    if (len(heard), len(block.inputs), len(block.outputs)) != (microphones, microphones + len(references), speakers):
        raise LinksimError(
            f"paths has {microphones} microphone(s) and {speakers} speaker(s), sound has {len(heard)} row(s), and the "
            f"reference is {'given' if references else 'left out'}; {block.label} takes {', '.join(block.inputs)} and "
            f"gives {', '.join(block.outputs)}. Make them agree"
        )
    if references and references[0].shape != heard.shape[1:]:
        raise LinksimError(f"reference has shape {references[0].shape}; give it {heard.shape[1]} samples, as sound has")
    if not (lag := int(np.argmax(paths.any(axis=(0, 1))))):
        raise LinksimError("paths must start with a zero, since sound takes time to come back; put one in front")
    air = StreamingFilter(paths.reshape(microphones * speakers, -1)[:, lag:], microphones * speakers, heard.dtype)
    played = np.empty((speakers, heard.shape[1]))
    for start in range(0, heard.shape[1], lag):
        part = slice(start, start + lag)
        inputs = [signal[None, part] for signal in (*references, *heard)]
        played[:, part] = np.reshape(feed(block, *inputs), (speakers, -1))
        returning = heard[:, start + lag : start + 2 * lag]
        returning += (
            air(np.tile(played[:, part], (microphones, 1)))
            .reshape(microphones, speakers, -1)
            .sum(axis=1)[:, : returning.shape[1]]
        )
        if not np.abs(returning).max(initial=0) < 1e5:
            raise DivergenceError(
                f"the loop around {block.label} is unstable after {start} samples; lower its gain or its step"
            )
    return heard.reshape(sound.shape), played[0] if speakers == 1 else played
