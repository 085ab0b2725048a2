"""A catalogue on the loopback: a real STAC server, rustac, behind a gateway that also serves the files and can fail.

Items are written in the forms that Earth Search and Planetary Computer use.
"""

import contextlib
import datetime
import http.client
import json
import re
import secrets
import socket
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import rasterio
import rasterio.warp
from affine import Affine

from sites import CRS, north_up, write_raster

API, TOKENS, FILES = "/api/stac/v1", "/api/sas/v1/token/", "/files/"
COG = "image/tiff; application=geotiff; profile=cloud-optimized"
# Each role's key at Earth Search, its key and common name at Planetary Computer, and its pixels in metres.
SENTINEL2 = {
    "blue": ("blue", "B02", "blue", 10),
    "green": ("green", "B03", "green", 10),
    "red": ("red", "B04", "red", 10),
    "rededge": ("rededge1", "B05", "rededge", 20),
    "rededge2": ("rededge2", "B06", "rededge", 20),
    "rededge3": ("rededge3", "B07", "rededge", 20),
    "nir": ("nir", "B08", "nir", 10),
    "nir2": ("nir08", "B8A", "rededge", 20),
    "swir1": ("swir16", "B11", "swir16", 20),
    "swir2": ("swir22", "B12", "swir22", 20),
    "scl": ("scl", "SCL", None, 20),
}


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        own, body = self.server.catalogue, self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.path = re.sub(r"^http://[^/]+", "", self.path)  # where it is used as a proxy
        path, _, query = self.path.partition("?")
        own.requests.append((time.monotonic(), self.path))
        time.sleep(own.delay_s)
        fault = own.fault(path)
        if fault == "drop":
            self.close_connection = True
        elif isinstance(fault, tuple):
            self.reply(*fault)
        elif path.startswith(API):
            self.forward(body, fault)
        elif path.startswith(TOKENS) and own.token_life_s:
            token = f"se=1&sig={secrets.token_hex(8)}"
            own.tokens[token] = time.time() + own.token_life_s
            expiry = datetime.datetime.fromtimestamp(own.tokens[token], datetime.UTC).isoformat()
            self.reply(200, json.dumps({"msft:expiry": expiry, "token": token}).encode())
        elif own.token_life_s and own.tokens.get(query, 0) < time.time():
            self.reply(403 if query else 409)
        else:
            self.send_file(own.folder / path.removeprefix(FILES), fault)

    do_POST = do_HEAD = do_GET  # noqa: N815

    def forward(self, body, fault):
        own = self.server.catalogue
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", own.port)) as stac:
            stac.request(self.command, self.path[len(API) :] or "/", body, {"Content-Type": "application/json"})
            answer = stac.getresponse()
            content = answer.read().replace(f"http://127.0.0.1:{own.port}".encode(), own.address.encode())
            self.reply(answer.status, own.edit(content), cut=fault == "cut")

    def send_file(self, file, fault):
        if not file.is_file():
            return self.reply(404)
        size, asked = file.stat().st_size, re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        asked = None if fault == "whole" else asked
        first, last = (int(asked[1]), min(int(asked[2]), size - 1)) if asked else (0, size - 1)
        with file.open("rb") as opened:
            opened.seek(first)
            content = opened.read(last - first + 1)
        headers = {"Accept-Ranges": "bytes", **({"Content-Range": f"bytes {first}-{last}/{size}"} if asked else {})}
        return self.reply(206 if asked else 200, content, headers, fault == "cut")

    def reply(self, status, content=b"", headers=None, cut=False):
        self.send_response(status)
        for name, value in {"Content-Length": len(content), **(headers or {})}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.close_connection |= cut
        if self.command != "HEAD":
            with contextlib.suppress(OSError):
                self.server.catalogue.sent.append(self.wfile.write(content[: len(content) // 2 if cut else None]))

    def log_message(self, *parts):
        pass


class _Gateway(ThreadingHTTPServer):
    request_queue_size = 128

    def handle_error(self, request, address):
        """A client that hangs up is no error here."""


class Catalogue:
    """`fault` is asked about each path. It may give cut, drop, whole, or a reply's status, content and headers."""

    def __init__(self, folder):
        self.folder, self.items = Path(folder), []
        self.folder.mkdir(exist_ok=True)
        self.gateway, self._stac = _Gateway(("127.0.0.1", 0), _Handler), None
        self.gateway.catalogue = self
        self.root = f"http://127.0.0.1:{self.gateway.server_port}"
        self.address = self.root + API
        self.reset()
        threading.Thread(target=self.gateway.serve_forever, args=(0.02,), daemon=True).start()

    def reset(self):
        self.fault, self.edit, self.delay_s, self.token_life_s = lambda path: None, lambda reply: reply, 0, 0
        self.requests, self.sent, self.tokens = [], [], {}

    def files_asked(self):
        return {path.partition("?")[0].removeprefix(FILES) for _, path in self.requests if path.startswith(FILES)}

    def serve(self):
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        listed = self.folder / "items.json"
        listed.write_text(json.dumps({"type": "FeatureCollection", "features": self.items}))
        options = ["--create-collections", "--use-duckdb", "false", "--addr", f"127.0.0.1:{self.port}"]
        command = [Path(sys.executable).with_name("rustac"), "serve", listed, *options]
        self._stac = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        while self._stac.poll() is None:
            with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
                return self
            time.sleep(0.02)
        raise RuntimeError("rustac did not start")

    def close(self):
        self.gateway.shutdown()
        self.gateway.server_close()
        if self._stac:
            self._stac.kill()
            self._stac.wait()

    def asset(self, name, values, transform, crs=CRS, nodata=0, block_px=128, **more):
        """A cloud-optimised file."""
        options = {"blocksize": block_px, "compress": "deflate", "predictor": "yes", "overview_resampling": "nearest"}
        write_raster(self.folder / name, values, transform=transform, crs=crs, driver="COG", nodata=nodata, **options)
        shape = {"proj:shape": list(np.shape(values)[-2:]), "proj:transform": list(transform)[:6]}
        return {"href": f"{self.root}{FILES}{name}", "type": COG, "roles": ["data"], **shape, **more}

    def item(self, collection, name, moment, assets, crs=CRS, **properties):
        first = next(iter(assets.values()))
        bounds = rasterio.transform.array_bounds(*first["proj:shape"], Affine(*first["proj:transform"]))
        west, south, east, north = rasterio.warp.transform_bounds(crs, "EPSG:4326", *bounds)
        ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
        stated = {"datetime": moment and f"{moment}T10:30:00Z", "proj:epsg": int(crs[5:]), **properties}
        item = {"type": "Feature", "stac_version": "1.0.0", "id": name, "collection": collection, "links": []}
        item |= {"bbox": [west, south, east, north], "geometry": {"type": "Polygon", "coordinates": [ring]}}
        self.items.append(item | {"properties": stated, "assets": assets})
        return self.items[-1]

    def sentinel2(self, name, date, numbers, form="c1", corner=None, crs=CRS, block_px=128, **properties):
        """`numbers` are as they are stored, by role. The forms are c1, l2a and planetary."""
        assets = {}
        for role, values in numbers.items():
            key, number, common_name, side_m = SENTINEL2[role]
            stated = {"gsd": side_m}
            if common_name:
                stated["eo:bands"] = [{"name": number, "common_name": common_name}]
            if form != "planetary":
                scaling = {"scale": 0.0001, "offset": -0.1} if common_name else {}
                stated["raster:bands"] = [{"nodata": 0, "spatial_resolution": side_m, **scaling}]
            values, place = np.asarray(values, np.uint16 if common_name else np.uint8), north_up(side_m, *corner or ())
            blocks = max(block_px * 10 // side_m, 128)
            asset = self.asset(f"{name}_{number}.tif", values, place, crs, block_px=blocks, **stated)
            assets[number if form == "planetary" else key] = asset
        stated = {"platform": "sentinel-2a", "constellation": "sentinel-2", "s2:processing_baseline": "05.00"}
        stated |= {"earthsearch:boa_offset_applied": True} if form == "l2a" else {}
        collection = "sentinel-2-c1-l2a" if form == "c1" else "sentinel-2-l2a"
        return self.item(collection, name, date, assets, crs, **stated | properties)

    def add_flanders(self, folder):
        """The Sentinel-2 scenes of one square, which have no offset, as Earth Search would list them."""
        role_of = {number: role for role, (_, number, _, _) in SENTINEL2.items()}
        for fine in sorted(Path(folder).glob("S2_*_10m.tif")):
            numbers = {}
            for file in (fine, fine.with_name(fine.name.replace("10m", "20m"))):
                with rasterio.open(file) as dataset:
                    numbers |= dict(zip(map(role_of.get, dataset.descriptions), dataset.read(), strict=True))
                    corner, crs = (dataset.bounds.left, dataset.bounds.top), dataset.crs.to_string()
            day = datetime.date.fromisoformat(fine.name[7:15])
            self.sentinel2(fine.stem[:-4], day, numbers, "l2a", corner, crs)
