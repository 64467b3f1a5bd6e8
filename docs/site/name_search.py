"""A Sphinx extension that lets a search for a Python name, such as MMSEDFE, lead to its entry in the reference."""

import re

from docutils import nodes

_PAGES = ("block-reference", "api")


def note_names(app, document):
    if app.env.docname not in _PAGES:
        return
    for section in document.findall(nodes.section):
        signature = section[1] if len(section) > 1 else None
        if isinstance(signature, nodes.literal_block) and (name := re.match(r"ls\.(\w+)", signature.astext())):
            kind = "class" if name[1][0].isupper() else "function"
            app.env.get_domain("py").note_object(name[0], kind, section["ids"][0], location=section)


def setup(app):
    app.connect("doctree-read", note_names)
    return {"parallel_read_safe": True}
