"""The manual's pictures and equations, and the gallery."""

import re

from linksim.cli.examples import _examples
from tests.support import GENERATED_PAGES, PAGES, ROOT, prose

DOCS = ROOT / "docs"
PICTURES = [path for folder in (DOCS, DOCS / "gallery") for path in folder.iterdir() if path.suffix in (".png", ".svg")]


def shown(page):
    """The alt text and the file of each picture on a page."""
    pictures = re.findall(r"!\[(.*?)\]\((.*?)\)", prose(page))
    for tag in re.findall(r"<img [^>]*>", prose(page)):
        attributes = dict(re.findall(r'(\w+)="(.*?)"', tag))
        pictures.append((attributes.get("alt", ""), attributes["src"]))
    return pictures


def test_every_picture_has_alt_text():
    assert [(page.name, file) for page in PAGES for alt, file in shown(page) if len(alt.split()) < 3] == []


def test_every_picture_is_used_by_a_page():
    linked = r'(?:\]\(|src=")([^)"]+)'
    used = {(page.parent / file).resolve() for page in PAGES for file in re.findall(linked, prose(page))}
    assert [path.name for path in PICTURES if path.resolve() not in used] == []


def test_every_picture_has_a_script():
    scripts = "".join(path.read_text(encoding="utf-8") for path in (DOCS / "pictures").glob("*.py"))
    saved = {*re.findall(r'"([\w-]+)"(?:\)|, colors=)', scripts), *re.findall(r'"([\w-]+)\.(?:png|svg)"', scripts)}
    drawn = [path for path in PICTURES if path.stem in saved and path.parent == DOCS]
    gallery = [DOCS / "gallery" / f"{name}.png" for name in _examples()]
    assert set(PICTURES) == {*drawn, *gallery}


def test_the_pictures_stay_under_3_mb():
    assert sum(path.stat().st_size for path in PICTURES) < 3_000_000


def test_the_gallery_has_the_picture_and_the_file_of_every_example():
    gallery = prose(DOCS / "gallery.md")
    for name, path in _examples().items():
        assert f"(gallery/{name}.png)" in gallery and f"(../linksim/examples/{path.name})" in gallery, name


def test_twelve_pages_have_pictures_and_eight_have_equations():
    written = [page for page in DOCS.glob("*.md") if page.name not in GENERATED_PAGES]
    assert sum(bool(shown(page)) for page in written) >= 12
    assert sum("\n$$\n" in prose(page) for page in written) >= 8
