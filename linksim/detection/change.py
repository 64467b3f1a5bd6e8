"""What every detector reports."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Change:
    """One change that a detector found in a signal.

    - `index`: the first sample that differs, counted from 0.
    - `kind`: what changed, such as "mean" or "variance".
    - `size`: by how much. Each detector says what that means for each kind.
    - `alarm`: the sample at which an online detector noticed it, or None.

    >>> ls.segment([0.0] * 9 + [2.0] * 9).changes
    [Change(index=9, kind='mean', size=2.0, alarm=None)]
    """

    index: int
    kind: str
    size: Any
    alarm: int | None = None
