"""An XYZ, WMTS and WMS server on this machine, whose picture is a formula of the place.

It is a process of its own, as QGIS holds Python's lock in some of the calls that wait for it. The first folder of an
address says how it behaves: `good`, `slow` (until `release` is asked for), or, east of EDGE, `gaps` (404), `broken`
(500), `locked` (403), `refusing` (400), `garbled` (a page in place of a picture) and `flaky` (500 the first four
times). `busy` answers 429 everywhere for the first BUSY_S seconds.
"""

import collections
import json
import math
import struct
import threading
import time
import zlib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

HALF_WORLD = math.pi * 6378137
FINEST = 17
TILE = 2 * HALF_WORLD / 2**FINEST  # in Web Mercator's units
EDGE = 5462 * TILE  # a little east of 15 degrees
STRIPE = TILE / 4
COLOURS = ((30, 50, 90), (40, 190, 40), (170, 160, 150))
BUSY_S = 4
_FAILURES = {"gaps": 404, "broken": 500, "locked": 403, "flaky": 500, "refusing": 400, "garbled": 200}

_WMS = """<WMS_Capabilities version="1.3.0" xmlns:xlink="http://www.w3.org/1999/xlink"><Capability><Request><GetMap>
<Format>image/png</Format><DCPType><HTTP><Get><OnlineResource xlink:href="{base}/wms?"/></Get></HTTP></DCPType></GetMap>
</Request><Layer><Name>photo</Name><CRS>EPSG:3857</CRS>
<BoundingBox CRS="EPSG:3857" minx="0" miny="0" maxx="9e6" maxy="9e6"/></Layer></Capability></WMS_Capabilities>"""
_WMTS = """<Capabilities version="1.0.0" xmlns="http://www.opengis.net/wmts/1.0"
xmlns:ows="http://www.opengis.net/ows/1.1"><Contents><Layer><ows:Identifier>photo</ows:Identifier>
<Style><ows:Identifier>default</ows:Identifier></Style><Format>image/png</Format>
<TileMatrixSetLink><TileMatrixSet>world</TileMatrixSet></TileMatrixSetLink>
<ResourceURL format="image/png" resourceType="tile" template="{base}/{{TileMatrix}}/{{TileCol}}/{{TileRow}}"/></Layer>
<TileMatrixSet><ows:Identifier>world</ows:Identifier><ows:SupportedCRS>EPSG:3857</ows:SupportedCRS>
<TileMatrix><ows:Identifier>17</ows:Identifier><ScaleDenominator>{scale}</ScaleDenominator>
<TopLeftCorner>-{half} {half}</TopLeftCorner><TileWidth>256</TileWidth><TileHeight>256</TileHeight>
<MatrixWidth>131072</MatrixWidth><MatrixHeight>131072</MatrixHeight></TileMatrix></TileMatrixSet></Contents>
</Capabilities>"""


def colour_at(x, y):
    return COLOURS[(math.floor(x / STRIPE) + math.floor(y / STRIPE)) % 3]


def png_of(left, bottom, right, top, width, height):
    xs = [left + (col + 0.5) * (right - left) / width for col in range(width)]
    lines = [b"\0" + bytes(part for x in xs for part in colour_at(x, (at + 0.5) * STRIPE)) for at in range(3)]
    rows = (lines[math.floor((top - (row + 0.5) * (top - bottom) / height) / STRIPE) % 3] for row in range(height))
    chunks = (b"IHDR" + struct.pack(">2I5B", width, height, 8, 2, 0, 0, 0), b"IDAT" + zlib.compress(b"".join(rows), 1))
    framed = (
        struct.pack(">I", len(each) - 4) + each + struct.pack(">I", zlib.crc32(each)) for each in (*chunks, b"IEND")
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


class Handler(BaseHTTPRequestHandler):
    asked = collections.Counter()  # noqa: RUF012
    released = threading.Event()
    first_asked = {}  # noqa: RUF012

    def do_GET(self):
        address = urlsplit(self.path)
        manner, *rest = address.path.strip("/").split("/")
        query = {key.upper(): value for key, value in parse_qsl(address.query)}
        if manner == "count":
            return self._answer(200, "text/plain", str(sum(self.asked.values())).encode())
        if manner == "asked":
            own = {path: count for path, count in self.asked.copy().items() if rest[0] in path}
            return self._answer(200, "application/json", json.dumps(own).encode())
        if manner == "release":
            was_holding = not self.released.is_set()
            self.released.set()
            return self._answer(200, "text/plain", b"holding" if was_holding else b"gave up")
        if query.get("REQUEST") == "GetCapabilities":
            base = f"http://127.0.0.1:{self.server.server_port}/{manner}"
            text = (_WMS if rest == ["wms"] else _WMTS).format(base=base, half=HALF_WORLD, scale=TILE / 256 / 0.00028)
            return self._answer(200, "text/xml", text.encode())
        if rest == ["wms"]:
            box, size = list(map(float, query["BBOX"].split(","))), (int(query["WIDTH"]), int(query["HEIGHT"]))
        else:
            zoom, col, row = map(int, rest[-3:])
            side = 2 * HALF_WORLD / 2**zoom
            left, top = col * side - HALF_WORLD, HALF_WORLD - row * side
            box, size = (left, top - side, left + side, top), (256, 256)
        self.asked[self.path] += 1
        if manner == "slow" and not self.released.wait(30):
            self.released.set()
        if manner == "busy" and time.monotonic() < self.first_asked.setdefault(manner, time.monotonic()) + BUSY_S:
            return self._answer(429, "text/html", b"<p>Too many requests</p>")
        if manner in _FAILURES and box[2] > EDGE + 1 and (manner != "flaky" or self.asked[self.path] <= 4):
            return self._answer(_FAILURES[manner], "text/html", f"<p>Nothing at {self.path}</p>".encode())
        return self._answer(200, "image/png", png_of(*box, *size))

    def _answer(self, status, kind, body):
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        if status == 429:
            self.send_header("Retry-After", str(BUSY_S))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *message):
        pass


if __name__ == "__main__":
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    print(server.server_port, flush=True)
    server.serve_forever()
