"""Serves the live page, to this machine alone."""

import errno
from collections.abc import Callable

from bokeh.application import Application
from bokeh.application.handlers.function import FunctionHandler
from bokeh.document import Document
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from bokeh.settings import settings
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.web import RequestHandler

from simulator.errors import ScenarioError

LOOPBACK = "127.0.0.1"


class _Refusal(RequestHandler):
    """The answer to a request from elsewhere."""

    def prepare(self) -> None:
        self.send_error(403)


class _LocalOnly(BokehTornado):
    """A router that checks the host and origin of every request. Bokeh checks only the origin of WebSockets."""

    def find_handler(self, request: HTTPServerRequest, **options: object):  # type: ignore[no-untyped-def]
        origin = request.headers.get("Origin", f"http://{request.host}").removeprefix("http://")
        if {host if ":" in host else f"{host}:80" for host in (request.host, origin)} <= self.websocket_origins:
            return super().find_handler(request, **options)
        return self.get_handler_delegate(request, _Refusal)


def serve(page: Callable[[Document], object], port: int, on_ready: Callable[[str], None]) -> None:
    """Runs until it is interrupted. Port 0 takes any free one."""
    try:
        sockets = bind_sockets(port, LOOPBACK)
    except OSError as error:
        reason = "is in use" if error.errno == errno.EADDRINUSE else f"cannot be opened ({error.strerror})"
        raise ScenarioError(
            f"port {port} {reason}. Choose another with --port, or any free one with --port 0."
        ) from None
    port = sockets[0].getsockname()[1]

    def open_tab(document: Document) -> None:
        page(document)

    # These override the environment, which could name a content delivery network or more origins.
    origins = [f"localhost:{port}", f"{LOOPBACK}:{port}"]
    settings.resources.set_value("server")
    settings.allowed_ws_origin.set_value(origins)
    application = _LocalOnly({"/": Application(FunctionHandler(open_tab))}, extra_websocket_origins=origins)
    http = HTTPServer(application)
    http.add_sockets(sockets)
    loop = IOLoop.current()
    BaseServer(loop, application, http).start()
    loop.add_callback(on_ready, f"http://{LOOPBACK}:{port}/")
    loop.start()
