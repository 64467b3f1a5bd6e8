"""Serving the labs to a browser on this machine."""

import os
import secrets
import socket
import threading
import webbrowser
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from linksim.core.errors import LinksimError
from linksim.labs.answers import FOLDER_VARIABLE
from linksim.labs.catalog import LABS, PAGES, WORKBENCH, notebook_path
from linksim.view.report import templates

_HOST = "127.0.0.1"
_USUAL_PORT = 2719


def serve(name: str | None, port: int | None, answers: Path, open_browser: bool) -> None:
    """Print the address of one page, or of the list of them, and serve all until Ctrl-C."""
    if not find_spec("marimo"):
        raise LinksimError("the labs need marimo; in linksim's folder, run: pip install '.[labs]'")
    import matplotlib
    import uvicorn

    os.environ[FOLDER_VARIABLE] = str(answers.resolve())
    matplotlib.use("agg")  # Notebooks run in threads, where no window may open.
    # Exercises run whatever is typed into them, so other users and other web pages must not guess the address.
    root = f"/{secrets.token_urlsafe(12)}"
    with _listening(port) as listener:
        server = uvicorn.Server(uvicorn.Config(_application(root), log_level="warning", timeout_graceful_shutdown=2))
        address = f"http://{_HOST}:{listener.getsockname()[1]}{root}/{f'{name}/' if name else ''}"
        print(f"The labs are at {address}")
        print("The first visit to a page compiles its simulations, which can take half a minute.")
        print(f"Checked answers are saved in {answers}. Ctrl-C stops.", flush=True)
        if open_browser:
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        with suppress(KeyboardInterrupt):
            server.run([listener])


def _listening(port: int | None) -> socket.socket:
    if port is None:
        with suppress(OSError):
            return socket.create_server((_HOST, _USUAL_PORT))
    try:
        return socket.create_server((_HOST, port or 0))
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise LinksimError(f"cannot use port {port} ({reason}); leave out --port to get a free one") from None


def _application(root: str) -> Any:
    import marimo
    from starlette.applications import Starlette
    from starlette.responses import HTMLResponse, PlainTextResponse, Response
    from starlette.routing import Mount, Route

    notebooks = marimo.create_asgi_app(quiet=True)
    for name in PAGES:
        notebooks = notebooks.with_app(path=f"{root}/{name}", root=str(notebook_path(name)))
    facts = {"name": "linksim labs", "labs": LABS, "workbench": WORKBENCH, "answers": os.environ[FOLDER_VARIABLE]}
    index = HTMLResponse(templates().get_template("labs.html").render(facts))
    astray = PlainTextResponse("Open the whole address that linksim lab printed in the terminal.", 404)
    routes = [Route(f"{root}/", index), Route("/", astray), Route("/favicon.ico", Response(status_code=204))]
    return Starlette(routes=[*routes, Mount("", notebooks.build())])
