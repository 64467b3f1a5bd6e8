"""A canceller's inputs and outputs on one time axis."""

import numpy as np

from linksim.core.block import Block
from linksim.core.streaming import feed, keep_streams
from linksim.io.sound.reading import mixing


class AlignedRun:
    """Calls a canceller, and gives rows of reference, input, output and decision with its delay taken out.

    Of several references, the first row holds their mixture.
    """

    def __init__(self, canceller: Block) -> None:
        self._canceller, self._to_skip = canceller, canceller.delay
        self._waiting: np.ndarray | None = None

    def __call__(self, *inputs: np.ndarray) -> np.ndarray:
        names, silence = self._canceller.outputs, np.zeros_like(inputs[0])
        keep_streams(self._canceller, len(silence) > 1)
        results = feed(self._canceller, *inputs)
        outputs = dict(zip(names, results if len(names) > 1 else [results], strict=True))
        late = np.array([outputs.get("error", outputs[names[0]]), outputs.get("decision", silence)])[
            ..., self._to_skip :
        ]
        self._to_skip = max(self._to_skip - silence.shape[1], 0)
        early = np.array([*(inputs[:-1] or [silence]), inputs[-1]])
        early = early if self._waiting is None else np.concatenate([self._waiting, early], axis=2)
        ready, self._waiting = early[..., : late.shape[2]], early[..., late.shape[2] :]
        weights = mixing(ready[:-1, 0])[0] if len(ready) > 2 and ready.size else np.eye(len(ready) - 1)[0]
        return np.concatenate([[np.tensordot(weights, ready[:-1], 1), ready[-1]], late])

    def flush(self) -> np.ndarray:
        """The rest. Mirrored input pushes it out; a sudden silence would look like a path change."""
        assert self._waiting is not None
        padded = np.pad(
            self._waiting,
            ((0, 0), (0, 0), (0, self._canceller.delay)),
            "symmetric" if self._waiting.size else "constant",
        )
        return self(*padded[-len(self._canceller.inputs) :, :, self._waiting.shape[2] :])
