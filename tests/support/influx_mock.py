"""A stand-in for InfluxDB 2.x and 3, which cannot run here. It gives their documented replies."""

import gzip
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

STORED = (204, "", {})


class Request(NamedTuple):
    path: str
    query: dict
    authorization: str | None
    lines: list


def refusal(status, message, code="invalid", **headers):
    return status, json.dumps({"code": code, "message": message}), headers


class InfluxMock:
    """`answer(request)` gives (status, body, headers). Lines answered with 204 end up in `stored`."""

    def __init__(self, answer=lambda request: STORED):
        self.answer = answer
        self.requests = []
        self.stored = []

    def __enter__(self):
        mock = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                text = (
                    gzip.decompress(body) if self.headers["Content-Encoding"] == "gzip" else body
                ).decode()
                url = urlsplit(self.path)
                request = Request(
                    url.path, dict(parse_qsl(url.query)), self.headers["Authorization"], text.splitlines()
                )
                mock.requests.append(request)
                status, reply, headers = mock.answer(request)
                if status == 204:
                    mock.stored += request.lines
                self.send_response(status)
                for name, value in {**headers, "Content-Length": len(reply.encode())}.items():
                    self.send_header(name.replace("_", "-"), str(value))
                self.end_headers()
                self.wfile.write(reply.encode())

            def log_message(self, *arguments):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *_: None  # A client that gave up waiting.
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *exception):
        self._server.shutdown()
        self._server.server_close()
