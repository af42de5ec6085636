"""The HTTP server: on the loopback address, for the holder of its token, and for no other site."""

import asyncio
import hmac
import json
import math
import re
import secrets
import threading
from contextlib import suppress
from importlib import resources
from string import Template

from tornado.httpserver import HTTPServer
from tornado.iostream import StreamClosedError
from tornado.netutil import bind_sockets
from tornado.web import Application, RequestHandler

from jaxfli.errors import InputError
from jaxfli.explorer import work
from jaxfli.json_data import Record

ADDRESS = "127.0.0.1"
# With any port, since `ssh -L` may bring the page to another, and a notebook is on one.
_LOOPBACK = r"(localhost|127(\.\d{1,3}){3}|\[::1\])(:\d{1,5})?"
_HOST, _ORIGIN = (re.compile(form, re.I | re.A) for form in (_LOOPBACK, f"https?://{_LOOPBACK}"))
# A request past the first is refused in words; one past the second is not even read.
MOST_BYTES, _MOST_BYTES_READ = 2**17, 2**21
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_POLICY = (
    "default-src 'none'; script-src 'self' 'nonce-{}'; style-src 'self'; connect-src 'self'; "
    "img-src data:; base-uri 'none'; form-action 'none'"
)


class Server:
    """Serves one source from a thread of its own, and accepts connections once it is made."""

    def __init__(self, source: work.Source, port: int) -> None:
        self.source, self.token = source, secrets.token_urlsafe(24)
        self.files = _page_files(self.token, nonce := secrets.token_urlsafe(16))
        self.policy = _POLICY.format(nonce)
        try:
            self._sockets = bind_sockets(port, ADDRESS)
        except OSError as error:
            raise InputError(
                f"cannot listen on port {port}: {error.strerror}. "
                "Choose another, or 0 for any that is free."
            ) from None
        self.port: int = self._sockets[0].getsockname()[1]
        self.workers = work.Workers(source)
        self._loop, self._closing = asyncio.new_event_loop(), asyncio.Event()
        self.thread = threading.Thread(target=self._run, name="jaxfli-explorer", daemon=True)
        self.thread.start()

    def close(self, seconds: float) -> bool:
        """Stop serving and computing. False if a compiler is still running after so long."""
        with suppress(RuntimeError):  # It is closed already.
            self._loop.call_soon_threadsafe(self._closing.set)
        self.thread.join(seconds)
        return self.workers.close(seconds)

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        routes = [(r"/api/(\w+)", _Action, {"server": self}), (r"(.*)", _File, {"server": self})]
        # Nothing is logged, since each request holds the token.
        application = Application(routes, log_function=lambda _: None)  # type: ignore[arg-type]
        http = HTTPServer(application, max_body_size=_MOST_BYTES_READ, body_timeout=30)
        http.add_sockets(self._sockets)
        await self._closing.wait()
        http.stop()
        await http.close_all_connections()
        if answers := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.wait(answers, timeout=1)


def _page_files(token: str, nonce: str) -> dict[str, tuple[str, bytes]]:
    """Each by its path, with its type. They are read once, so that no request reaches the disk."""
    folder = resources.files(__package__) / "page"
    texts = {
        file.name: file.read_text(encoding="utf-8") for file in folder.iterdir() if file.is_file()
    }
    # A cookie would go to every port of this host. So each module's address gets the token too.
    modules = {f"./{name}": f"./{name}?token={token}" for name in texts if name.endswith(".js")}
    imports = json.dumps({"imports": modules})
    index = Template(texts.pop("index.html")).substitute(token=token, nonce=nonce, imports=imports)
    files = {
        f"/{name}": (_TYPES[suffix], text.encode())
        for name, text in texts.items()
        if (suffix := name.rpartition(".")[2]) in _TYPES
    }
    return files | {"/": (_TYPES["html"], index.encode())}


class _Guarded(RequestHandler):
    def initialize(self, server: Server) -> None:
        self.server = server

    def prepare(self) -> None:
        self.set_header("Content-Security-Policy", self.server.policy)
        headers, tokens = self.request.headers, self.request.query_arguments.get("token", [b""])
        if not _HOST.fullmatch(headers.get("Host", "")):
            self.refuse(403, "The explorer answers only to localhost or 127.0.0.1.")
        elif "Origin" in headers and not _ORIGIN.fullmatch(headers["Origin"]):
            self.refuse(403, "The explorer does not answer other sites.")
        elif not hmac.compare_digest(tokens[-1], self.server.token.encode()):
            self.refuse(
                403, "The token is missing or wrong. Use the whole address that was printed."
            )

    def set_default_headers(self) -> None:
        self.clear_header("Server")
        self.set_header("Cache-Control", "no-store")
        self.set_header("Referrer-Policy", "same-origin")
        self.set_header("X-Content-Type-Options", "nosniff")

    def refuse(self, code: int, reason: str) -> None:
        self.set_status(code)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(reason + "\n")

    def decode_argument(self, value: bytes, name: str | None = None) -> str:
        # Or Tornado would answer a path that is not UTF-8 before the guards have seen it.
        return value.decode(errors="replace")


class _File(_Guarded):
    def get(self, path: str) -> None:
        if path not in self.server.files:
            return self.refuse(404, "There is no such page.")
        kind, content = self.server.files[path]
        self.set_header("Content-Type", f"{kind}; charset=utf-8")
        self.finish(content)


class _Action(_Guarded):
    """Answers with a line of JSON for each event. The last has the key "done" or "error"."""

    def initialize(self, server: Server) -> None:
        super().initialize(server)
        self._events: asyncio.Queue[Record | None] = asyncio.Queue()

    async def post(self, action: str) -> None:
        source = self.server.source
        if action != "describe" and action not in source.actions:
            return self.refuse(
                404, f"This explorer can only: describe, {', '.join(source.actions)}."
            )
        if len(self.request.body) > MOST_BYTES:
            return self.refuse(413, f"A request has at most {MOST_BYTES:,} bytes.")
        try:
            request = json.loads(self.request.body)
        except (ValueError, RecursionError):
            request = None
        if not isinstance(request, dict):
            return self.refuse(400, "A request must be a JSON object.")
        self.set_header("Content-Type", "application/x-ndjson")
        if action == "describe":
            return self.write(_line({"result": source.description}) + _line({"done": 0}))
        loop = asyncio.get_running_loop()

        def send(event: Record | None) -> None:
            with suppress(RuntimeError):  # The server has closed.
                loop.call_soon_threadsafe(self._events.put_nowait, event)

        try:
            cancel = self.server.workers.start(action, request, send)
        except InputError as error:
            return self.write(_line({"error": str(error)}))
        try:
            async with asyncio.timeout(work.LONGEST_SECONDS):
                while (event := await self._events.get()) is not None:
                    self.write(_line(event))
                    await self.flush()
        except TimeoutError:
            cure = "Choose fewer points or a shorter time, or take the config to the command line."
            limit = f"stopped at the limit of {work.LONGEST_SECONDS / 60:g} minutes. {cure}"
            self.write(_line({"error": limit}))
        except StreamClosedError:
            pass
        finally:
            cancel()

    def on_connection_close(self) -> None:
        """The page has moved on, or has been closed."""
        self._events.put_nowait(None)


def _line(event: Record) -> str:
    return json.dumps(_finite(event), separators=(",", ":")) + "\n"


def _finite(value: object) -> object:
    """JSON has no NaN and no infinity."""
    if isinstance(value, dict):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
