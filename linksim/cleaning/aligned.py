"""A canceller's inputs and outputs on one time axis."""

import numpy as np

from linksim.core.block import Block
from linksim.core.streaming import feed, keep_streams


class AlignedRun:
    """Calls a canceller, and gives rows of reference, input, output and decision with its delay taken out."""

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
        early = np.array([silence, *inputs][-2:])
        early = early if self._waiting is None else np.concatenate([self._waiting, early], axis=2)
        self._waiting = early[..., late.shape[2] :]
        return np.concatenate([early[..., : late.shape[2]], late])

    def flush(self) -> np.ndarray:
        """The rest. Mirrored input pushes it out; a sudden silence would look like a path change."""
        assert self._waiting is not None
        padded = np.pad(
            self._waiting,
            ((0, 0), (0, 0), (0, self._canceller.delay)),
            "symmetric" if self._waiting.size else "constant",
        )
        return self(*padded[2 - len(self._canceller.inputs) :, :, self._waiting.shape[2] :])
