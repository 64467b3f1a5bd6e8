"""A Sphinx extension that adds what the site needs to the pages, so that they can stay plain Markdown."""

import re
from pathlib import Path

# These files lie outside docs/, where Sphinx does not look. A stand-in page takes the text of each.
_STAND_INS = {"site/readme": "README.md", "site/contributing": "CONTRIBUTING.md"}
_TARGET = re.compile(r'(\]\(|src=")(?!#|\w+:)([^)"#\s]+)')


def from_the_root(text):
    """Rewrite the links of a file in the repository's root for a page in docs/site."""
    return _TARGET.sub(lambda link: link[1] + re.sub(r"^\.\./\.\./docs/", "../", f"../../{link[2]}"), text)


def to_stand_ins(text):
    for page, file in _STAND_INS.items():
        text = re.sub(rf"\]\((\.\./)+{re.escape(file)}", f"](/{page}.md", text)
    return text


def navigation(index):
    """A table of contents for each section of the index, with the pages that its list names."""
    trees = []
    for section in index.split("\n## ")[1:]:
        entries = [f"{title} <{page}>" for title, page in re.findall(r"^- \[(.*?)\]\((.*?)\.md\)", section, re.M)]
        trees += ["```{toctree}", ":hidden:", f":caption: {section.splitlines()[0]}", "", *entries, "```", ""]
    return "\n".join(trees)


def with_example_files(gallery):
    """Show each example's file below the line that links to it."""
    shown = (
        "\n\n<details><summary>Show the file</summary>\n\n```{{literalinclude}} {}\n:language: {}\n```\n\n</details>"
    )
    line = r"^File: .*?\((\S+\.(toml|py))\).*"
    return re.sub(line, lambda found: found[0] + shown.format(found[1], found[2]), gallery, flags=re.M)


def adapt(app, page, source):
    text = source[0]
    if page in _STAND_INS:
        file = Path(app.srcdir).parent / _STAND_INS[page]
        app.env.note_dependency(file)
        text = from_the_root(file.read_text(encoding="utf-8"))
    text = to_stand_ins(text)
    if page == "index":
        opening, _, sections = text.partition("\n## ")
        text = f"{opening}\n{navigation(text)}\n## {sections}"
    source[0] = with_example_files(text) if page == "gallery" else text


def setup(app):
    app.connect("source-read", adapt)
    return {"parallel_read_safe": True}
