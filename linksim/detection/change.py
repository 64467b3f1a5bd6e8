"""What every detector reports."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Change:
    """`index` is the first sample that differs, and `alarm` the one at which a running detector knew.

    What `size` means depends on `kind`, as each detector says.

    >>> ls.segment([0.0] * 9 + [2.0] * 9).changes
    [Change(index=9, kind='mean', size=2.0, alarm=None)]
    """

    index: int
    kind: str
    size: Any
    alarm: int | None = None
