"""The top-level packages that linksim installs beside itself."""

import importlib.util
from pathlib import Path

from linksim.core.errors import LinksimError

OWN_PACKAGES = ("channels", "equalizers", "hardware")
_MARK = "Part of the linksim distribution."


def require_own_package(package: str) -> None:
    """Refuse, without running it, a foreign module that hides one of linksim's top-level packages."""
    found = importlib.util.find_spec(package)
    if found and found.origin and _MARK.encode() in Path(found.origin).read_bytes():
        return
    if found is None:
        raise LinksimError(f"linksim's '{package}' package is missing; install linksim again")
    culprit = found.origin or next(iter(found.submodule_search_locations or []), package)
    raise LinksimError(
        f"{culprit} hides linksim's own '{package}' package. Rename it if it is yours; "
        "if another distribution installed it, give linksim a virtual environment of its own"
    )
