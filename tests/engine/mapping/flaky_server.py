"""Serves one file by ranges on the loopback. Unless it is steady, every third request fails, each in another way."""

import collections
import itertools
import re
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

CONTENT, COUNT = Path(sys.argv[1]).read_bytes(), itertools.repeat(1) if "steady" in sys.argv[2:] else itertools.count(1)
FAILED = collections.Counter()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        if not self.path.partition("?")[0].endswith("/scene.tif"):
            return self.send_error(404)
        turn, asked = next(COUNT) % 9, re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        FAILED[self.command, self.headers.get("Range")] += turn % 3 == 0
        if FAILED[self.command, self.headers.get("Range")] > 3:  # or the retries could fall in step with the failures
            turn = 1
        if turn in (3, 6):
            return self.send_error(503) if turn == 3 else None
        first, last = (int(asked[1]), min(int(asked[2]), len(CONTENT) - 1)) if asked else (0, len(CONTENT) - 1)
        self.send_response(206 if asked else 200)
        self.send_header("Accept-Ranges", "bytes")
        self.send_header("Content-Range", f"bytes {first}-{last}/{len(CONTENT)}")
        self.send_header("Content-Length", str(last - first + 1))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(CONTENT[first : last + 1 if turn else (first + last) // 2])
        return None

    do_HEAD = do_GET  # noqa: N815

    def log_message(self, *parts):
        print(self.headers.get("Range"), flush=True)


server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
print(server.server_port, flush=True)
server.serve_forever()
