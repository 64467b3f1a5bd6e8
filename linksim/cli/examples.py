"""`linksim examples`."""

from pathlib import Path

from linksim.core.errors import match_name
from linksim.io.atomic import write_copies

_FOLDER = Path(__file__).parents[1] / "examples"


def _examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted([*_FOLDER.glob("*.toml"), *_FOLDER.glob("*.py")])}


def example_path(name: str) -> Path:
    """The file of a shipped experiment."""
    return _examples()[match_name("example", name.removesuffix(".toml").removesuffix(".py"), _examples())]


def list_examples() -> str:
    """Each example's name, and the comment that opens its file."""
    width = max(map(len, _examples())) + 2
    summaries = {
        name: path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ") for name, path in _examples().items()
    }
    lines = [f"{name:{width}}{summary}" for name, summary in summaries.items()]
    return "\n".join([*lines, "", "Copy one into this folder with: linksim examples NAME"])


def copy_example(name: str, out: Path | None) -> Path:
    """Copy an example, but never over a file that differs from it."""
    source = example_path(name)
    target = out if out and not out.is_dir() else (out or Path()) / source.name
    write_copies({target: source.read_bytes()}, "choose another name with --out")
    return target
