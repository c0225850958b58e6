"""The dashboard's process: a read-only web server that ends with the run's server."""

import contextlib
import errno
import json
import os
import socket
import socketserver
import sys
import threading
import time
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path

from paretolab.common.errors import InputError, ParetolabError
from paretolab.common.protocol.address import Address
from paretolab.common.util import platform

# Open pages ask twice a second.
ROUND_OF_PAGES_SECONDS = 0.6
LAST_STATE_SECONDS = 3.0
PICTURE_POLICY = "sandbox; default-src data:; script-src 'none'; style-src 'unsafe-inline'"


class DashboardServer(socketserver.ThreadingTCPServer):
    """Serves the page and its state, each request in a thread of its own."""

    daemon_threads = True
    request_queue_size = 64
    # On Windows this option would let two programs share the port.
    allow_reuse_address = os.name == "posix"

    content: Callable[[str, bool], tuple[str, bytes | Path] | None]

    def __init__(self, address: Address) -> None:
        self.address_family = socket.AF_INET6 if address.is_ipv6 else socket.AF_INET
        super().__init__((address.host, address.port), DashboardHandler)
        self.bound = Address(*self.socket.getsockname()[:2])
        self.names = {address.host.lower()}
        self.live = True
        self.last_asked: float | None = None
        self.last_state_sent = threading.Event()

    def admits(self, host: str) -> bool:
        """Whether a request may name this host.

        A web page elsewhere can point its own name at loopback, but cannot hide that name.
        """
        if not self.bound.is_loopback:
            return True
        try:
            named = Address.parse(host.lower())
        except InputError:
            return False
        return named.is_loopback or named.host in self.names

    def serve_last_state(self) -> None:
        """Stay just long enough for the open pages to fetch the last state."""
        self.live = False
        if self.last_asked and time.monotonic() - self.last_asked < LAST_STATE_SECONDS:
            self.last_state_sent.wait(LAST_STATE_SECONDS)
            time.sleep(ROUND_OF_PAGES_SECONDS)


class DashboardHandler(BaseHTTPRequestHandler):
    """Answers one connection. It knows only GET."""

    server: DashboardServer
    timeout = 30

    def handle(self) -> None:
        """Serve the connection. A browser that hangs up is no error."""
        with contextlib.suppress(ConnectionError):  # the page was closed
            super().handle()

    def do_GET(self) -> None:
        """Send the state or a part of the page, if the request names a host that is ours."""
        path = self.path.partition("?")[0]
        if not self.server.admits(self.headers.get("Host", "")):
            self._refuse(HTTPStatus.FORBIDDEN, f"Open http://{self.server.bound}/ instead.")
        elif path.endswith("/state.json"):
            self._send_state(path)
        else:
            self._send_content(path, self.server.live)

    def _send_state(self, path: str) -> None:
        server = self.server
        server.last_asked = time.monotonic()
        live = server.live
        self._send_content(path, live)
        server.last_asked = time.monotonic()
        if not live:
            server.last_state_sent.set()

    def _send_content(self, path: str, live: bool) -> None:
        try:
            content = self.server.content(path, live)
            lacks_slash = not content and self.server.content(f"{path}/", live)
        except ParetolabError as error:
            self._refuse(HTTPStatus.SERVICE_UNAVAILABLE, str(error))
            return
        if content:
            self._send(*content)
        elif lacks_slash:  # which the page's own links need
            self.send_response(HTTPStatus.FOUND)
            self.send_header("Location", f"{path}/")
            self.end_headers()
        else:
            self._refuse(HTTPStatus.NOT_FOUND, "There is no such page.")

    def _refuse(self, status: HTTPStatus, why: str) -> None:
        self._send("text/plain", why.encode(errors="replace"), status)

    def _send(self, kind: str, body: bytes | Path, status: HTTPStatus = HTTPStatus.OK) -> None:
        if isinstance(body, bytes):
            self._send_headers(kind, len(body), status)
            self.wfile.write(body)
            return
        try:
            file = body.open("rb")
        except OSError as error:  # its design has just left the front
            self._refuse(HTTPStatus.NOT_FOUND, f"The file cannot be read ({error.strerror}).")
            return
        with file:
            size = os.fstat(file.fileno()).st_size
            self._send_headers(kind, size, status)
            if size:
                self.connection.sendfile(file, count=size)  # a log may grow meanwhile

    def _send_headers(self, kind: str, size: int, status: HTTPStatus) -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(size))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Referrer-Policy", "no-referrer")  # the address may be a private link
        if kind == "image/svg+xml":  # which, opened by itself, could run a script or load others
            self.send_header("Content-Security-Policy", PICTURE_POLICY)
        self.end_headers()

    def log_message(self, format: str, *args: object) -> None:
        """The terminal belongs to the run."""


def _complaint(address: Address, error: OSError) -> str:
    if error.errno == errno.EADDRINUSE:
        return (
            f"The dashboard's port {address.port} is already in use. Stop what is using it, "
            "or choose another with --dashboard HOST:PORT."
        )
    return (
        f"The dashboard cannot listen on {address} ({error.strerror}). "
        "Give --dashboard an address of this machine and a port above 1023."
    )


def _bound_server(address: Address) -> DashboardServer:
    """It waits for a port that is in use: a killed server's dashboard stays for a moment."""
    deadline = time.monotonic() + LAST_STATE_SECONDS + 2 * ROUND_OF_PAGES_SECONDS
    while True:
        try:
            return DashboardServer(address)
        except OSError as error:
            if error.errno != errno.EADDRINUSE or time.monotonic() > deadline:
                raise
        time.sleep(0.1)


def _start_serving(server: DashboardServer, folder: Path) -> None:
    # Imported only now: the run waits for the port, and should not wait for numpy as well.
    from paretolab.view.dashboard.sites import site_for

    server.content = site_for(folder).content
    # Only after the imports, which on a busy machine would keep the first page waiting.
    platform.lower_priority()
    threading.Thread(target=server.serve_forever, daemon=True).start()


def main() -> None:
    """Bind the port, tell it to the run's server, and serve the folder that it names."""
    address = Address.parse(sys.argv[1])
    line = platform.shared_socket()
    try:
        server = _bound_server(address)
    except OSError as error:
        line.sendall(json.dumps(_complaint(address, error)).encode() + b"\n")
        return
    line.sendall(f"{server.bound.port}\n".encode())
    from_server = line.makefile("rb")
    if folder := from_server.readline():
        _start_serving(server, Path(json.loads(folder)))
        with contextlib.suppress(ConnectionError):
            from_server.read()  # returns when the server closes the line, or dies
        server.serve_last_state()


if __name__ == "__main__":
    with contextlib.suppress(ConnectionError):  # the server died while this was starting
        main()
    os._exit(0)  # without waiting for a thread that is in the middle of a reading
