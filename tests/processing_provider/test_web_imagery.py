"""Web layers as imagery, from the server in tile_server.py."""

import importlib.util
import json
import math
import threading
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import pytest
from osgeo import gdal
from qgis import core, utils

from landweave.jobs.errors import CancelledError, InputError
from landweave.processing_provider.web_imagery.model_resolution import model_resolution_m
from landweave.processing_provider.web_imagery.saving import save_areas
from landweave.processing_provider.web_imagery.service import WebService

_spec = importlib.util.spec_from_file_location("tile_server", Path(__file__).with_name("tile_server.py"))
tiles = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(tiles)

KEY = "s3cretKey"
MERCATOR = core.QgsCoordinateReferenceSystem("EPSG:3857")
SOUTH = 27300 * tiles.TILE  # at about 60 degrees north, where Web Mercator's unit is half a metre
BOX = core.QgsRectangle(tiles.EDGE - tiles.TILE, SOUTH, tiles.EDGE + tiles.TILE, SOUTH + tiles.TILE)
EXTENT = f"{BOX.xMinimum()},{BOX.xMaximum()},{BOX.yMinimum()},{BOX.yMaximum()} [EPSG:3857]"


def unit_m(y):
    """From the radii of curvature of WGS 84."""
    latitude, squared = math.atan(math.sinh(y / 6378137)), 0.00669438
    return math.cos(latitude) * math.sqrt(1 - squared) / (1 - squared * math.sin(latitude) ** 2)


@pytest.fixture
def web(server, project):
    def make(kind="xyz", manner="good"):
        common = f"crs=EPSG:3857&format=image/png&layers=photo&url={server}/{manner}"
        source = {
            "xyz": f"type=xyz&zmax={tiles.FINEST}&url={server}/{manner}/{KEY}/{{z}}/{{x}}/{{y}}",
            "wms": f"styles&{common}/wms",
            "wmts": f"styles=default&tileMatrixSet=world&{common}/wmts",
        }[kind]
        return project.addMapLayer(core.QgsRasterLayer(f"{source}&username=ann&password={KEY}", "Aerial", "wms"))

    return make


@pytest.fixture
def save(project, feedback, tmp_path):
    """In another thread, as from a background task."""

    def go(layer, resolution_m=None, box=BOX):
        service = WebService(layer, project.transformContext())
        with ThreadPoolExecutor() as pool:
            saving = pool.submit(
                save_areas, service, [service.placed(box, MERCATOR)], 0, resolution_m, tmp_path / "web.tif", feedback
            )
            while not wait([saving], 0.01).done:
                core.QgsApplication.processEvents()
        saving.result()
        return gdal.Open(str(tmp_path / "web.tif"))

    return go


def requests_to(server):
    return int(urllib.request.urlopen(f"{server}/count").read())


def addresses_asked(server, word):
    """With how often each was."""
    return json.load(urllib.request.urlopen(f"{server}/asked/{word}"))


def share_as_served(dataset, step=7):
    left, side, _, top, _, _ = dataset.GetGeoTransform()
    bands, width = [dataset.GetRasterBand(at).ReadRaster() for at in (1, 2, 3)], dataset.RasterXSize
    right = [
        tuple(band[at] for band in bands)
        == tiles.colour_at(left + (at % width + 0.5) * side, top - (at // width + 0.5) * side)
        for at in range(0, len(bands[0]), step)
    ]
    return sum(right) / len(right)


def shapes_at(places, kind="Polygon"):
    """A square inside the stripe at each place, with the stripe's colour as its class."""
    layer = core.QgsVectorLayer(f"{kind}?crs=EPSG:3857&field=class:integer", "shapes", "memory")
    for x, y in places:
        left, bottom = (tiles.STRIPE * math.floor(each / tiles.STRIPE) for each in (x, y))
        feature = core.QgsFeature(layer.fields())
        feature.setGeometry(
            core.QgsGeometry.fromRect(core.QgsRectangle(left + 20, bottom + 20, left + 50, bottom + 50))
        )
        feature.setAttributes([1 + tiles.COLOURS.index(tiles.colour_at(x, y))])
        layer.dataProvider().addFeature(feature)
    return layer


@pytest.mark.parametrize(("kind", "resolution_m"), [("xyz", None), ("wmts", None), ("xyz", 0.6)])  # it has 0.602
def test_the_finest_zoom_level_is_copied_in_its_own_pixels(web, save, kind, resolution_m):
    saved = save(web(kind), resolution_m)
    assert (saved.RasterXSize, saved.RasterYSize) == (512, 256)
    assert share_as_served(saved) > 0.97  # QGIS may draw a tile one pixel too large


@pytest.mark.parametrize("kind", ["xyz", "wmts", "wms"])
def test_a_pixel_size_is_in_metres_on_the_ground(web, save, feedback, kind):
    saved = save(web(kind), 0.9, BOX.buffered(2000))  # more than one request
    assert saved.GetGeoTransform()[1] * unit_m(BOX.center().y()) == pytest.approx(0.9, rel=1e-3)
    assert share_as_served(saved, 101) > 0.9  # the others lie on the edges of stripes
    (line,) = feedback.lines
    assert "Aerial at 0.9 m on the ground" in line


@pytest.mark.parametrize(
    ("kind", "manner", "reason"),
    [
        ("xyz", "broken", "status 500"),
        ("wmts", "locked", "status 403"),
        ("wms", "garbled", "in place of a picture"),
        ("wms", "refusing", "status 400"),
    ],
)
def test_failed_tiles_stop_the_job(web, save, tmp_path, kind, manner, reason):
    with pytest.raises(InputError, match=reason) as refusal:
        save(web(kind, manner), 0.6)
    assert KEY not in str(refusal.value) and not list(tmp_path.iterdir())


def test_failed_tiles_stop_a_tool_that_runs_in_the_main_thread(web, run):
    with pytest.raises(core.QgsProcessingException, match="HTTP status 500"):
        run("fuse", IMAGES=[web(manner="broken")], EXTENT=EXTENT, OUTPUT="TEMPORARY_OUTPUT")


def test_a_tile_that_fails_at_first_is_asked_for_again(web, save):
    assert share_as_served(save(web(manner="flaky"))) > 0.97


def test_a_busy_service_is_waited_for_as_it_asks(web, save, server):
    assert share_as_served(save(web(manner="busy"))) > 0.97
    assert max(addresses_asked(server, "busy").values()) <= 4 + 1  # QGIS itself asks four times


def test_the_screens_resolution_does_not_change_the_zoom_level(server, project, save):
    source = f"type=xyz&tilePixelRatio=1&zmax={tiles.FINEST}&url={server}/good/retina/{{z}}/{{x}}/{{y}}"
    layer = project.addMapLayer(core.QgsRasterLayer(source, "Aerial", "wms"))
    layer.dataProvider().setDpi(192)
    save(layer)
    assert {int(each.split("/")[3]) for each in addresses_asked(server, "retina")} == {tiles.FINEST}


def test_tiles_that_do_not_exist_are_empty_in_the_engine_too(web, save, run, feedback):
    layer = web(manner="gaps")
    fused = gdal.Open(run("fuse", IMAGES=[layer], EXTENT=EXTENT, OUTPUT="TEMPORARY_OUTPUT")["OUTPUT"])
    assert [fused.GetRasterBand(at + 1).GetDescription() for at in range(fused.RasterCount)] == ["red", "green", "blue"]
    mask = fused.GetRasterBand(1).GetMaskBand()
    assert (set(mask.ReadRaster(0, 0, 255, 256)), set(mask.ReadRaster(257, 0, 255, 256))) == ({255}, {0})
    assert any("no picture in Aerial for 50 %" in each for each in feedback.lines)
    with pytest.raises(InputError, match="No picture of this area"):
        save(layer, box=BOX + core.QgsVector(5000, 0))


def test_too_large_an_area_is_refused_before_any_request(web, save, server):
    layer, before = web(), requests_to(server)
    for box in (BOX.buffered(15_000), layer.extent()):
        with pytest.raises(InputError, match="up to 400 million"):
            save(layer, box=box)
    assert requests_to(server) == before


def test_a_cancel_does_not_wait_for_the_server(web, save, server, feedback, tmp_path):
    layer, before = web(manner="slow"), requests_to(server)

    def cancel_once_asked():
        while requests_to(server) == before:
            time.sleep(0.02)
        feedback.cancel()

    threading.Thread(target=cancel_once_asked, daemon=True).start()
    with pytest.raises(CancelledError):
        save(layer)
    # Unanswered requests would also hold up the next test's.
    assert urllib.request.urlopen(f"{server}/release").read() == b"holding"
    assert not list(tmp_path.iterdir())


def test_labels_far_apart_train_a_model_whose_pixel_size_is_then_used(web, run, server, feedback, tmp_path):
    layer, model, before = web(), tmp_path / "model.onnx", requests_to(server)
    places = [(tiles.EDGE + 10 + far + at * tiles.STRIPE, SOUTH + 10 + far / 9) for far in (0, 2e5) for at in range(6)]
    run("train", IMAGES=[layer], LABELS=[shapes_at(places)], ARCHITECTURE="forest", RESOLUTION=2, OUTPUT=str(model))
    assert requests_to(server) - before < 60
    assert model_resolution_m(model) == pytest.approx(2, rel=1e-3)
    mapped = run("classify", IMAGES=[layer.source()], MODEL=str(model), EXTENT=EXTENT, OUTPUT=str(tmp_path / "m.tif"))
    classes = core.QgsRasterLayer(mapped["OUTPUT"])
    for at in range(8):
        place = core.QgsPointXY(BOX.xMinimum() + (at + 0.5) * tiles.STRIPE, SOUTH + tiles.STRIPE / 2)
        assert classes.dataProvider().sample(place, 1)[0] == 1 + tiles.COLOURS.index(tiles.colour_at(*place))
    log = "\n".join(feedback.lines)
    assert "surroundings of the labels" in log and "from EXTENT, and the pixel size from the model" in log
    assert KEY not in log and not [each for each in tmp_path.iterdir() if KEY.encode() in each.read_bytes()]
    run("classify", IMAGES=[layer], MODEL=str(model), MASK=shapes_at(places[:1]), OUTPUT="TEMPORARY_OUTPUT")
    assert any("the area comes from MASK" in each for each in feedback.lines)


def test_other_imagery_gives_a_wms_its_area_and_pixel_size(web, run, site, feedback):
    fused = gdal.Open(run("fuse", IMAGES=[site.surface, web("wms")], OUTPUT="TEMPORARY_OUTPUT")["OUTPUT"])
    assert fused.RasterCount == 4
    assert any("at 1 m on the ground" in each for each in feedback.lines)


def test_with_nothing_else_the_canvas_gives_the_area_or_the_user_must(web, run, interface, monkeypatch):
    job = {"IMAGES": [web("wms")], "INDICES": "same=red", "OUTPUT": "TEMPORARY_OUTPUT"}
    with pytest.raises(core.QgsProcessingException, match="WEB_EXTENT"):
        run("indices", **job)
    with pytest.raises(core.QgsProcessingException, match="WEB_RESOLUTION"):
        run("indices", **job, WEB_EXTENT=EXTENT)
    monkeypatch.setattr(utils, "iface", interface)
    interface.mapCanvas().setDestinationCrs(MERCATOR)
    interface.mapCanvas().setExtent(BOX)
    made = core.QgsRasterLayer(run("indices", **job, WEB_RESOLUTION=2)["OUTPUT"]).extent()
    assert made.contains(BOX.buffered(-1)) and interface.mapCanvas().extent().buffered(5).contains(made)


def test_a_picture_is_refused_as_heights_and_a_wrong_model_before_any_request(web, run, site, server):
    layer, before = web(), requests_to(server)
    with pytest.raises(core.QgsProcessingException, match="SURFACE needs values"):
        run("terrain", SURFACE=layer, FEATURES="slope", OUTPUT="TEMPORARY_OUTPUT")
    with pytest.raises(InputError, match="cannot be read as a Landweave model"):
        model_resolution_m(Path(site.image))
    assert requests_to(server) == before
