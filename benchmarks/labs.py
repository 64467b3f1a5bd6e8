"""How long a lab takes to answer a slider, from the key press to the new picture in headless Chromium.

python benchmarks/labs.py
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

from linksim.labs.catalog import LABS

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.browser import visitor

PICTURES = "() => [...document.querySelectorAll('img[src^=\"data:image/png\"]')].map(image => image.src.length).join()"


def redraw_seconds(page, slider, key):
    before, started = page.evaluate(PICTURES), time.perf_counter()
    slider.press(key)
    page.wait_for_function(f"before => ({PICTURES})() != before", arg=before, polling=10, timeout=20_000)
    return time.perf_counter() - started


def main():
    print(f"{'lab':14}{'load':>8}{'moves':>8}{'median':>8}{'slowest':>8}   (seconds; the target for a move is 1)")
    with tempfile.TemporaryDirectory() as folder, visitor(folder) as visit:
        page = visit.page
        for name in LABS:
            started = time.perf_counter()
            page.goto(f"{visit.address}{name}/")
            page.get_by_role("button", name="Check").last.wait_for()
            load, moves = time.perf_counter() - started, []
            for slider in page.get_by_role("slider").all():
                at_top = slider.get_attribute("aria-valuenow") == slider.get_attribute("aria-valuemax")
                for key in ("ArrowRight", "ArrowLeft")[:: -1 if at_top else 1]:
                    moves.append(redraw_seconds(page, slider, key))
            print(f"{name:14}{load:8.1f}{len(moves):8}{statistics.median(moves):8.2f}{max(moves):8.2f}", flush=True)


if __name__ == "__main__":
    main()
