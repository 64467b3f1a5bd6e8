"""Sound that was lost on its way to or from a card."""

from typing import NamedTuple

LATE, OVERRUN = "the processing was late", "the processing fell behind"
MOST_LOST_SHARE = 0.05  # A run that loses more has failed.


class Loss(NamedTuple):
    """`length_s` of the tracks are spoilt. `skipped_s` passed while the card stood still, so no track holds them."""

    time_s: float
    length_s: float
    cause: str
    skipped_s: float = 0.0


class Tally:
    """Adds up losses. A moment that both speaker and microphone lost counts once, and only when the run reaches it."""

    def __init__(self) -> None:
        self.lost_s = self.share = self._skipped_s = self._counted_to_s = 0.0
        self._spans: list[tuple[float, float]] = []

    def add(self, loss: Loss) -> None:
        self._spans.append((loss.time_s, loss.time_s + loss.length_s))
        self.lost_s, self._skipped_s = self.lost_s + loss.skipped_s, self._skipped_s + loss.skipped_s

    def advance(self, time_s: float) -> None:
        for start_s, end_s in sorted(self._spans):
            if (new_s := min(end_s, time_s) - max(start_s, self._counted_to_s)) > 0:
                self.lost_s, self._counted_to_s = self.lost_s + new_s, min(end_s, time_s)
        self._spans = [span for span in self._spans if span[1] > time_s]
        self.share = self.lost_s and self.lost_s / (time_s + self._skipped_s)
