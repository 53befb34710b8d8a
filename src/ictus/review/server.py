"""The page's server: on loopback, behind a token that is new at each launch, and blind outside its folder."""

import json
import secrets
import webbrowser
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread
from typing import Any
from urllib.parse import unquote, urlsplit

from ictus.core.errors import InputError
from ictus.io.writing import plain
from ictus.report.page import script_digest
from ictus.review.cases import find_case, list_cases, results_folder, within
from ictus.review.exchange import Conflict, describe, foci, save, voxels

_STATIC = {path.name: path for path in (Path(__file__).parent / "static").iterdir()}
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
_PAGE_POLICY = (
    "default-src 'self'; img-src data:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
)
_REPORT_POLICY = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'none'; "
    f"script-src '{script_digest()}'"
)
_LARGEST_REQUEST = 100_000_000


def review_results(folder: str | Path, *, port: int = 0, browser: bool = True) -> None:
    """Serve the review page for the output of `run_study` or `segment_lesion`, until interrupted.

    Its address is printed. With `port` zero, any free one is taken.
    """
    with ReviewServer(results_folder(Path(folder)), port) as server, suppress(KeyboardInterrupt):
        print(f"Review at {server.url}\nPress Ctrl+C to stop.", flush=True)
        if browser:
            Thread(target=webbrowser.open, args=(server.url,), daemon=True).start()
        server.serve_forever()


class ReviewServer(ThreadingHTTPServer):
    def __init__(self, out: Path, port: int = 0) -> None:
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except (OSError, OverflowError) as error:
            raise InputError(
                "--port", f"{port} cannot be used ({error})", "Choose another"
            ) from error
        self.out, self.token = out, secrets.token_urlsafe(24)
        self.hosts = {f"{host}:{self.server_port}" for host in ("127.0.0.1", "localhost")}
        self.url = f"http://127.0.0.1:{self.server_port}/{self.token}/"


class _Handler(BaseHTTPRequestHandler):
    server: ReviewServer
    timeout = 60

    def do_GET(self) -> None:
        self._answer()

    def do_POST(self) -> None:
        self._answer()

    def log_message(self, *_: Any) -> None:
        """Addresses hold the token."""

    def _answer(self) -> None:
        token, *route = [unquote(part) for part in urlsplit(self.path).path[1:].split("/")]
        host, origin = self.headers.get("Host"), self.headers.get("Origin")
        ours = origin == f"http://{host}" or (origin is None and self.command == "GET")
        if (
            host not in self.server.hosts
            or not ours
            or not secrets.compare_digest(token.encode(), self.server.token.encode())
        ):
            return self._json(
                {"error": "Open the address that `ictus review` printed."}, HTTPStatus.FORBIDDEN
            )
        try:
            self._route(route)
        except Conflict as conflict:
            text = "This session was saved from another window. Save again to replace that."
            self._json({"error": text, "revision": conflict.args[0]}, HTTPStatus.CONFLICT)
        except ConnectionError:
            pass  # the page has moved on
        except (InputError, OSError) as error:
            self._json({"error": str(error)}, HTTPStatus.UNPROCESSABLE_ENTITY)
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
            self._json(
                {"error": "There is no such thing here."},
                HTTPStatus.NOT_FOUND if self.command == "GET" else HTTPStatus.BAD_REQUEST,
            )

    def _route(self, route: list[str]) -> None:
        out = self.server.out
        match self.command, route:
            case "GET", ["cases"]:
                rows = [case.overview() for case in list_cases(out)]
                self._json(
                    sorted(
                        rows,
                        key=lambda row: (
                            bool(row["verdict"]),
                            not row["failed"],
                            -len(row["doubts"]),
                        ),
                    )
                )
            case "GET", ["cases", name]:
                self._json(describe(find_case(out, name)))
            case "GET", ["cases", name, "lesion", "foci"]:
                self._json(foci(find_case(out, name).tasks()["lesion"]))
            case "GET", ["cases", name, kind, role, *title] if len(title) < 2:
                self._send(
                    voxels(find_case(out, name).tasks()[kind], role, *title).data.cast("B"),
                    "application/octet-stream",
                )
            case "POST", ["cases", name]:
                length = int(self.headers["Content-Length"])
                if not 0 < length <= _LARGEST_REQUEST:
                    raise ValueError(length)
                self._json(save(find_case(out, name), json.loads(self.rfile.read(length))))
            case "GET", ["reports", name] if (
                name.endswith(".html") and Path(name).name == name and (out / name).is_file()
            ):
                self._send(
                    within(out, out / name).read_bytes(),
                    "text/html; charset=utf-8",
                    policy=_REPORT_POLICY,
                )
            case "GET", [name]:
                path = _STATIC[name or "index.html"]
                self._send(path.read_bytes(), f"{_TYPES[path.suffix]}; charset=utf-8")
            case _:
                raise LookupError(route)

    def _json(self, content: Any, status: HTTPStatus = HTTPStatus.OK) -> None:
        self._send(json.dumps(plain(content)).encode(), "application/json", status)

    def _send(
        self,
        body: bytes | memoryview,
        kind: str,
        status: HTTPStatus = HTTPStatus.OK,
        policy: str = _PAGE_POLICY,
    ) -> None:
        self.send_response(status)
        headers = {
            "Content-Type": kind,
            "Content-Length": str(len(body)),
            "Content-Security-Policy": policy,
            "Cache-Control": "no-store",
            "Referrer-Policy": "same-origin",
            "X-Content-Type-Options": "nosniff",
        }
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)
