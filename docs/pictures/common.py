"""What the scripts that draw the manual's pictures share."""

import os
import re
import tempfile
from io import BytesIO
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parents[1]
SCRATCH = tempfile.TemporaryDirectory()
_WIDEST = 1000


def enter_scratch():
    """Make a scratch folder the current one, so that examples leave no files in the repository."""
    os.chdir(SCRATCH.name)


def run_example(page, number=0):
    """Run a page's Python blocks up to this one, in a scratch folder that stays current, and return their names."""
    enter_scratch()
    names = {"__name__": "example"}
    exec("import linksim as ls", names)
    for program in re.findall(r"```python\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)[
        : number + 1
    ]:
        exec(program, names)
    return names


def save(picture, name, colors=128):
    """Store a Matplotlib figure or a PNG file as docs/NAME.png, with few colours so that it stays small."""
    if hasattr(picture, "savefig"):
        picture.savefig(buffer := BytesIO(), dpi=110, format="png")
        picture = buffer
    with Image.open(picture) as opened:
        small = opened.convert("RGB")
    small.thumbnail((_WIDEST, 2 * _WIDEST), Image.Resampling.LANCZOS)
    small = small.quantize(colors, Image.Quantize.FASTOCTREE)
    # Quantizing turns the white ground slightly grey.
    small.putpalette([255 if level > 250 else level for level in small.getpalette()])
    small.save(DOCS / f"{name}.png", optimize=True)
