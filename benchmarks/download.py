"""The time and the bytes of one composite, beside odc-stac, from a server on the loopback that delays each reply.

The scenes are those of seasons/flanders/test, each repeated over a tile of 30 km, with noise so that it compresses as
real ground does, and with clouds a few kilometres wide.
"""

from __future__ import annotations

import subprocess
import sys
import time
from pathlib import Path

import cv2
import numpy as np
import rasterio

from flair import ROOT, command, parser

sys.path.append(str(ROOT / "tests"))
from catalogue import SENTINEL2, Catalogue

from sites import CRS, NORTH, WEST

TILE_PX, DELAY_S = 3072, 0.05
PLACES_M = {"2 km": (9_000, 11_000), "12 km": (6_000, 18_000)}  # from the tile's corner
# As odc-stac's own examples make a cloud-free median, with as many threads as Landweave has.
PEER = """
import sys, odc.stac, pystac_client, rasterio.warp
address, output, crs, bands, west, east, south, north = *sys.argv[1:5], *map(float, sys.argv[5:])
box = rasterio.warp.transform_bounds(crs, "EPSG:4326", west, south, east, north)
client = pystac_client.Client.open(address)
items = list(client.search(collections=["sentinel-2-c1-l2a"], bbox=box, datetime="2019", limit=100).items())
odc.stac.configure_rio(cloud_defaults=True)
place = {"x": (west, east), "y": (south, north), "crs": crs, "resolution": 10}
cube = odc.stac.load(items, [*bands.split(","), "scl"], **place, groupby="solar_day", pool=16)
clear = ~cube.scl.isin([0, 1, 3, 8, 9, 10])
median = cube.drop_vars("scl").map(lambda band: band.astype("f4").where(clear & (band > 0)).median("time"))
median = median * 1e-4 - 0.1
profile = dict(driver="GTiff", count=len(median), dtype="float32", compress="deflate", zlevel=1, tiled=True)
grid = cube.odc.geobox
profile |= dict(width=grid.width, height=grid.height, crs=crs, transform=grid.affine)
with rasterio.open(output, "w", **profile) as file:
    file.write(median.to_array().values)
"""


def add_scenes(catalogue: Catalogue, folder: Path, count: int) -> None:
    role_of, rng = {number: role for role, (_, number, _, _) in SENTINEL2.items()}, np.random.default_rng(0)
    files = sorted(folder.glob("S2_L2A_2019*_10m.tif"))
    for fine in files[:: len(files) // count][:count]:
        clouds = cv2.resize(rng.random((6, 6)), (TILE_PX // 2,) * 2, interpolation=cv2.INTER_CUBIC)
        numbers = {"scl": np.where(clouds < rng.uniform(-0.2, 1.2), 9, 4)}
        for file in (fine, fine.with_name(fine.name.replace("10m", "20m"))):
            with rasterio.open(file) as dataset:
                for name, values in zip(dataset.descriptions, dataset.read(), strict=True):
                    repeated = np.tile(values, (TILE_PX // 64,) * 2) + 1000
                    numbers.setdefault(role_of[name], repeated + rng.integers(0, 32, repeated.shape, np.uint16))
        catalogue.sentinel2(fine.stem, f"2019-{fine.name[11:13]}-{fine.name[13:15]}", numbers, block_px=1024)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--odc", type=Path, required=True, help="a Python that has odc-stac and pystac-client")
    options.add_argument("--scenes", type=int, default=16)
    given = options.parse_args()
    given.work.mkdir(parents=True, exist_ok=True)
    catalogue, keys = Catalogue(given.work / "served"), [key for key, *_ in SENTINEL2.values() if key != "scl"]
    add_scenes(catalogue, given.data / "seasons" / "flanders" / "test", given.scenes)
    catalogue.serve()
    print("| Place | Program | Seconds | MB | Requests |")
    for name, (near, far) in PLACES_M.items():
        edges = [str(each) for each in (WEST + near, WEST + far, NORTH - far, NORTH - near)]
        ours, theirs = given.work / "ours.tif", given.work / "theirs.tif"
        asked = {"extent": f"{','.join(edges)} [{CRS}]", "start": "2019-01-01", "end": "2019-12-31", "max_cloud": 1}
        for program, arguments in {
            "Landweave": command("download", **asked, catalogue=catalogue.address, output=ours),
            "odc-stac": [str(given.odc), "-c", PEER, catalogue.address, str(theirs), CRS, ",".join(keys), *edges],
        }.items():
            catalogue.reset()
            catalogue.delay_s, started = DELAY_S, time.monotonic()
            subprocess.run(arguments, check=True, stdout=subprocess.DEVNULL)
            spent = f"{time.monotonic() - started:.1f} | {sum(catalogue.sent) / 1e6:.0f} | {len(catalogue.requests)}"
            print(f"| {name} | {program} | {spent} |", flush=True)
        with rasterio.open(ours) as first, rasterio.open(theirs) as second:
            print(f"The red bands differ by at most {np.nanmax(np.abs(first.read(3) - second.read(3))):.1g}.")
    catalogue.close()


if __name__ == "__main__":
    main()
