"""A user's code by name: `module:name`."""

import importlib
import sys
import sysconfig
from pathlib import Path
from typing import Any

from linksim.core.errors import LinksimError, blaming_user_code, brief, match_name

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_RELEASED_PATHS = {
    "linksim.link.link": "linksim.experiment.link",
    "linksim.theory.closed_forms": "linksim.experiment.theory",
    "linksim.analysis.views.analysis": "linksim.experiment.analysis",
    "linksim.analysis.compare.comparison": "linksim.experiment.comparison",
}


def import_named(name: str, folder: Path = Path()) -> Any:
    """What `name` stands for. Its module may lie in `folder`, or in the working directory."""
    module_name, _, attribute = (part.strip() for part in name.rpartition(":"))
    module_name = module_name.removesuffix(".py")
    if not all(part.isidentifier() for part in (*module_name.split("."), attribute)):
        raise LinksimError(
            f'write code of your own as "module:Class", for module.py beside the file; got {brief(name)}'
        )
    places = [str(place.resolve()) for place in (folder, Path())]
    sys.path.extend(
        place for place in dict.fromkeys(places) if place not in sys.path
    )  # Last, so that nothing is hidden.
    importlib.invalidate_caches()
    with blaming_user_code(f"importing {module_name}"):
        try:
            module = importlib.import_module(module_name)
        except ModuleNotFoundError as error:
            if error.name != module_name.partition(".")[0]:
                raise
            raise LinksimError(f"there is no module '{module_name}'; put {module_name}.py in {places[0]}") from None
    beside = Path(places[0], f"{module_name}.py")
    if beside.exists() and Path(getattr(module, "__file__", None) or "").resolve() != beside.resolve():
        raise LinksimError(f"{beside} has the name of another module, which is imported instead; rename the file")
    if not hasattr(module, attribute):
        own = [key for key, item in vars(module).items() if getattr(item, "__module__", None) == module.__name__]
        attribute = match_name(f"name in {module_name}:", attribute, own)
    return getattr(module, attribute)


def import_name(thing: Any) -> str:
    """The `module:name` of a class or function. Checkpoints store it, so linksim's own keep their released paths."""
    named = thing if hasattr(thing, "__qualname__") else getattr(thing, "func", type(thing))
    module = getattr(named, "__module__", "")
    return f"{_RELEASED_PATHS.get(module, module)}:{named.__qualname__}"


def is_installed(path: str) -> bool:
    """Whether a source file belongs to Python or to a package that was installed for it."""
    return path.startswith(_INSTALLED) or "-packages" in path
