"""Numba's disk cache, made quicker to open, and safe against stale helpers and concurrent writers.

That takes private names of Numba. If they change, kernels use its stock cache, which only starts more slowly.
"""

import hashlib
import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from filelock import FileLock

_HERE = Path(__file__).parent
_SHARES_HELPERS = re.compile(rb"\n@(?:(?:inlined|subroutine)\s+def [a-z]|chooses_for|update_for)")


def keep_on_disk(dispatcher: Any) -> None:
    """Cache the machine code of `dispatcher`. With no writable folder, each process compiles for itself."""
    with suppress(RuntimeError):
        try:
            dispatcher._cache, _ = _quick_cache()(dispatcher.py_func), dispatcher._cache
        except (AttributeError, ImportError, TypeError):
            dispatcher.enable_caching()


@cache
def helper_files() -> dict[Path, bytes]:
    """The sources whose code a kernel in another file may inline."""
    folders = [_HERE.parents[1] / name for name in ("linksim", "channels", "equalizers")]
    sources = {path: path.read_bytes() for folder in folders for path in sorted(folder.rglob("*.py"))}
    return {path: text for path, text in sources.items() if _HERE in path.parents or _SHARES_HELPERS.search(text)}


@cache
def _helper_digest() -> str:
    return hashlib.sha256(b"".join(helper_files().values())).hexdigest()


@cache
def _quick_cache() -> type:
    from numba.core.caching import FunctionCache

    class QuickCache(FunctionCache):
        def __init__(self, function: Any) -> None:
            super().__init__(function)
            # It would watch the kernel's own file alone, not the helpers that the kernel inlines.
            self._cache_file._source_stamp = (self._cache_file._source_stamp, _helper_digest())
            self._lock_path = Path(self.cache_path, "linksim.lock")

        def load_overload(self, *arguments: Any) -> Any:
            # Numba would first import its whole library of implementations: a second that finished code has no use for.
            try:
                return self._load_overload(*arguments)
            except OSError:
                return None
            except (AttributeError, TypeError):
                return super().load_overload(*arguments)

        def save_overload(self, *arguments: Any) -> None:
            # Two processes that add different signatures at once could pick the same file for them.
            with suppress(OSError), FileLock(self._lock_path, timeout=30):
                super().save_overload(*arguments)

    return QuickCache
