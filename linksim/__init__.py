"""linksim: a link simulator and equalizer testbed. `import linksim as ls` gives every public name.

Names load on first use, so importing is instant. `__init__.pyi` lists them once, for type checkers and for this file.
"""

import functools
import importlib

__version__ = "0.1.0"


@functools.cache
def __homes__() -> dict[str, str]:
    """The module that defines each name."""
    import ast
    from pathlib import Path

    stub = ast.parse(Path(__file__).with_suffix(".pyi").read_text(encoding="utf-8"))
    imports = [node for node in stub.body if isinstance(node, ast.ImportFrom)]
    return {alias.name: node.module for node in imports for alias in node.names}


def __dir__() -> list[str]:
    return sorted(__homes__())


def __getattr__(name: str) -> object:
    if name == "__all__":
        return __dir__()
    if name not in __homes__():
        import difflib

        public = {known.lower(): known for known in __dir__()}
        nearest = difflib.get_close_matches(name.lower(), public, n=1)
        raise AttributeError(f"linksim has no {name!r}." + "".join(f" Did you mean {public[n]!r}?" for n in nearest))
    module = __homes__()[name]
    package = module.partition(".")[0]
    if package != "linksim":
        importlib.import_module("linksim.core.packages").require_own_package(package)
    value = globals()[name] = getattr(importlib.import_module(module), name)
    return value
