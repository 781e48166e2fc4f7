"""An S3 server on loopback that keeps one bucket in memory, and takes 25 ms over each request.

It answers only what pyarrow asks of a run. A full imitation would use more of the processor than
the command that is being measured.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

from workers.threads import environment

BUCKET, DELAY_SECONDS, _PAGE = "bench", 0.025, 1000


class Store(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        #: The content and the date, by key.
        self.objects: dict[str, tuple[bytes, float]] = {}
        self.requests: list[str] = []


@contextmanager
def slow_store() -> Iterator[Store]:
    """The environment points at it meanwhile."""
    with Store() as store:
        threading.Thread(target=store.serve_forever, daemon=True).start()
        settings = {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{store.server_port}",
            "AWS_ENDPOINT_URL_S3": None,
            "AWS_PROFILE": None,
            "AWS_ACCESS_KEY_ID": "none",
            "AWS_SECRET_ACCESS_KEY": "none",
            "AWS_EC2_METADATA_DISABLED": "true",
            "NO_PROXY": "127.0.0.1",
            "no_proxy": "127.0.0.1",
        }
        try:
            with environment(settings):
                yield store
        finally:
            store.shutdown()


class _Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True
    server: Store

    def do_GET(self) -> None:
        key, query = self._begin()
        if not key:
            return self._answer(200, self._listing(query) if self.command == "GET" else b"")
        if (found := self.server.objects.get(key)) is None:
            return self._answer(404, b"")
        content, date = found
        if span := self.headers.get("Range"):
            first, last = map(int, span.removeprefix("bytes=").split("-"))
            content = content[first : last + 1]
        self._answer(206 if span else 200, content, date)

    do_HEAD = do_GET

    def do_PUT(self) -> None:
        key, _ = self._begin()
        if "Transfer-Encoding" in self.headers:
            content = b""
            while chunk := self.rfile.read(int(self.rfile.readline(), 16) + 2)[:-2]:
                content += chunk
        else:
            content = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if "aws-chunked" in self.headers.get("Content-Encoding", ""):
            rest, content = content, b""
            while size := int((head := rest.partition(b"\r\n"))[0].split(b";")[0], 16):
                content, rest = content + head[2][:size], head[2][size + 2 :]
        self.server.objects[key] = content, time.time()
        self._answer(200, b"")

    def do_DELETE(self) -> None:
        self.server.objects.pop(self._begin()[0], None)
        self._answer(204, b"")

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are counted, not printed."""

    def _begin(self) -> tuple[str, dict[str, str]]:
        self.server.requests.append(f"{self.command} {self.path}")
        time.sleep(DELAY_SECONDS)
        address = urlsplit(self.path)
        key = unquote(address.path).removeprefix(f"/{BUCKET}").removeprefix("/")
        return key, dict(parse_qsl(address.query))

    def _listing(self, query: dict[str, str]) -> bytes:
        prefix, objects = query.get("prefix", ""), dict(self.server.objects)
        rests = [key.removeprefix(prefix) for key in objects if key.startswith(prefix)]
        names = sorted({prefix + "".join(rest.partition("/")[:2]) for rest in rests})
        names = [name for name in names if name > query.get("continuation-token", "")]
        page, lines = names[: int(query.get("max-keys", _PAGE))], []
        for name in page:
            if name.endswith("/") and name != prefix:
                lines.append(f"<CommonPrefixes><Prefix>{name}</Prefix></CommonPrefixes>")
            else:
                content, date = objects[name]
                when = time.strftime("%Y-%m-%dT%H:%M:%S.000Z", time.gmtime(date))
                entry = f"<Key>{name}</Key><Size>{len(content)}</Size>"
                lines.append(f"<Contents>{entry}<LastModified>{when}</LastModified></Contents>")
        if page != names:
            token = f"<NextContinuationToken>{page[-1]}</NextContinuationToken>"
            lines.append(f"<IsTruncated>true</IsTruncated>{token}")
        count = f"<KeyCount>{len(page)}</KeyCount>"
        return f"<ListBucketResult>{count}{''.join(lines)}</ListBucketResult>".encode()

    def _answer(self, status: int, content: bytes, date: float = 0.0) -> None:
        self.send_response(status)
        self.send_header("Content-Length", str(len(content)))
        self.send_header("Last-Modified", formatdate(date, usegmt=True))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(content)
