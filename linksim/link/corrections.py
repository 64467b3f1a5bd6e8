"""The corrections that have changed a link's numbers since the first release.

Results note the revision that counted each row. A resumed sweep counts a row again if a later correction applies to
it. So a change that alters counts adds an entry here, under a revision higher than any released one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple


class Correction(NamedTuple):
    revision: int
    change: str  # Completes "because linksim now ...".
    applies: Callable[[Any, str], bool]  # To a plan's receiver.


CORRECTIONS = [
    Correction(
        1,
        "places a user's equalizer like its own, and measures its delay, gain and error",
        lambda plan, receiver: any(stage.measured for stage in plan.backs[receiver]),
    ),
]


def current_revision() -> int:
    return max(correction.revision for correction in CORRECTIONS)


def corrections_of(plan: Any, receiver: str) -> list[Correction]:
    return [correction for correction in CORRECTIONS if correction.applies(plan, receiver)]
