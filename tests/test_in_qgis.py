"""The plugin in real QGIS: through qgis_process, and by running tests/processing_provider in QGIS's own Python."""

import contextlib
import csv
import importlib
import json
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import shapely
from catalogue import Catalogue
from seasons import FIELD, make_farm
from trial import JOBS

from devtools.packaging import build_zip
from devtools.qgis_install import find_qgis
from landweave.engine.geo.provenance.map_tags import read_provenance
from manual import run_as_in_the_manual
from sites import (
    LEGEND,
    RGBN,
    ROOT,
    VALUES,
    box,
    imagery_of,
    north_up,
    patches,
    profile_of,
    read,
    write_raster,
    write_vector,
)

INNER_TESTS = ROOT / "tests" / "processing_provider"
INNER_JOBS = INNER_TESTS / "labelling" / "test_jobs.py"
PYTEST_PACKAGES = ("pytest", "_pytest", "py", "pluggy", "iniconfig", "packaging", "pygments")


@pytest.fixture(scope="module")
def qgis(needed):
    return needed(find_qgis(ROOT / ".dev" / "qgis"), "QGIS 3.34 or later")


@pytest.fixture(scope="module")
def environment(qgis, tmp_path_factory):
    return qgis.with_plugin(tmp_path_factory.mktemp("qgis"), Path(sys.executable))


def qgis_process(qgis, environment, algorithm, **inputs):
    command = [qgis.process, "run", algorithm, "-"]
    return subprocess.run(
        command, input=json.dumps({"inputs": inputs}), env=environment, capture_output=True, text=True, check=False
    )


def test_a_chain_with_temporary_outputs_runs_headless(qgis, environment, site, tmp_path):
    inputs = {"IMAGES": [site.image], "LABELS": [site.labels], "INDICES": "NDVI, GNDVI", "MINUTES": 0.2}
    done = qgis_process(
        qgis, environment, ROOT / "resources" / "map_with_indices.model3", **inputs, map=str(tmp_path / "map.tif")
    )
    assert done.returncode == 0, done.stderr
    assert set(read(tmp_path / "map.tif").ravel()) <= set(VALUES)
    record = read_provenance(str(tmp_path / "map.tif"))
    assert record["training"]["images"] == ["OUTPUT.tif"]
    assert re.search(r"Source [^\n]*NDVI and GNDVI; from OUTPUT", done.stdout), done.stdout
    assert (tmp_path / "map.qml").exists()


def test_a_script_that_starts_qgis_before_it_imports_the_plugin_can_hear_web_replies(qgis, environment):
    script = """
import os, sys
from qgis.core import QgsApplication
application = QgsApplication([], False)
application.initQgis()
sys.path.insert(0, os.environ["QGIS_PLUGINPATH"])
from landweave.processing_provider.web_imagery.replies import Replies
replies = Replies(has_tiles=True)
with replies.listening():
    print(replies.failures(), flush=True)
os._exit(0)
"""
    done = subprocess.run([qgis.python, "-c", script], env=environment, capture_output=True, text=True, check=False)
    assert done.stdout.strip() == "[]", done.stderr


def test_qgis_process_trains_a_model_of_values(qgis, environment, site, tmp_path):
    cells = site.values[3].reshape(32, 4, 32, 4).mean(axis=(1, 3), dtype=np.float32) / 10
    inputs = {"IMAGES": site.image, "LABELS": write_raster(tmp_path / "h.tif", cells, transform=north_up(4))}
    inputs |= {"TASK": "values", "ARCHITECTURE": "forest", "SETTINGS": "trees=5", "OUTPUT": str(tmp_path / "m.onnx")}
    done = qgis_process(qgis, environment, "landweave:train", **inputs)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["results"]["R2"] > 0.9


def test_qgis_process_smooths_and_squares(qgis, environment, tmp_path):
    rows, cols = np.indices((40, 40))
    diamond = write_raster(tmp_path / "m.tif", (1 + (abs(rows - 20) + abs(cols - 20) < 12)).astype(np.uint8))
    files = {"MAP": diamond, "OUTPUT": str(tmp_path / "o.tif"), "POLYGONS": str(tmp_path / "o.gpkg")}
    done = qgis_process(qgis, environment, "landweave:refine", **files, SMOOTH=3, SQUARE=2)
    assert done.returncode == 0, done.stderr
    shapes = shapely.from_wkb(pyogrio.raw.read(files["POLYGONS"], layer="patches")[2])
    assert sorted(shapely.get_num_coordinates(shapes)) == [5, 10]


def test_qgis_process_takes_names_and_lists_and_gives_results(qgis, environment, site, tmp_path):
    flags = [f"--IMAGES={site.image}", "--INDICES=NDVI", "--INDICES=ratio = nir / red", f"--OUTPUT={tmp_path}/i.tif"]
    subprocess.run([qgis.process, "run", "landweave:indices", *flags], env=environment, capture_output=True, check=True)
    assert profile_of(tmp_path / "i.tif")["names"] == ("NDVI", "ratio")
    inputs = {"MAP": site.labels, "REFERENCE": site.polygons, "CLASSES": site.legend, "DESIGN": "none"}
    results = json.loads(
        qgis_process(qgis, environment, "landweave:assess", **inputs, OUTPUT=str(tmp_path / "a.html")).stdout
    )["results"]
    assert (results["OVERALL_ACCURACY"], results["CLASSES"][0]["name"]) == (1, "water")


def test_qgis_process_prints_a_map_and_its_rows(qgis, environment, site, tmp_path):
    flags = [f"--MAP={site.labels}", "--DPI=50", f"--OUTPUT={tmp_path}/map.png"]
    done = subprocess.run(
        [qgis.process, "run", "landweave:layout", *flags], env=environment, capture_output=True, text=True, check=True
    )
    pixels = int((site.truth == VALUES[0]).sum())
    assert re.search(rf"CLASSES:\s+value +name +pixels +area_ha\s+{VALUES[0]} +{VALUES[0]} +{pixels} ", done.stdout)
    assert "ERROR" not in done.stderr


def test_the_zip_installs_in_a_new_profile_and_maps(qgis, environment, site, pixel_model, tmp_path):
    with zipfile.ZipFile(build_zip(tmp_path)) as archive:
        assert {name.split("/")[0] for name in archive.namelist()} == {"landweave"}
        assert {"landweave/LICENSE", "landweave/metadata.txt"} <= set(archive.namelist())
        archive.extractall(tmp_path / "plugins")
    installed = {**environment, "QGIS_PLUGINPATH": str(tmp_path / "plugins")}
    done = qgis_process(
        qgis, installed, "landweave:classify", IMAGES=site.image, MODEL=pixel_model, OUTPUT=str(tmp_path / "m.tif")
    )
    assert done.returncode == 0, done.stderr
    assert (read(tmp_path / "m.tif")[0] == site.truth).all()


@pytest.fixture
def inside_qgis(qgis, environment, site, pixel_model, tmp_path, needed):
    """Runs tests on a virtual screen. pytest is lent to QGIS's Python, into which nothing is ever installed."""
    (tmp_path / "lent").mkdir()
    for module in map(importlib.import_module, PYTEST_PACKAGES):
        place = Path(module.__file__).parent if module.__file__.endswith("__init__.py") else Path(module.__file__)
        (tmp_path / "lent" / place.name).symlink_to(place)
    paths = [environment.get("PYTHONPATH", ""), str(tmp_path / "lent"), environment["QGIS_PLUGINPATH"]]
    files = {"image": site.image, "labels": site.labels, "polygons": site.polygons, "model": pixel_model}
    files["rgb"] = write_raster(tmp_path / "rgb.tif", site.values[:3], RGBN[:3])
    files["surface"] = write_raster(tmp_path / "surface.tif", np.float32(100 + 8 * (site.truth == 10)))
    files |= {task: str(ROOT / "tests" / "stored" / f"{task}_format_2.onnx") for task in ("values", "objects")}
    dots = np.full((4, 128, 128), 50, np.uint8)
    dots[3, 8::16, 8::16] = 250
    files["dots"] = write_raster(tmp_path / "dots.tif", dots, RGBN)
    positions, files["scenes"], files["farm"] = make_farm(tmp_path)
    files["fields"] = [(FIELD * np.argwhere(positions[::FIELD, ::FIELD] == at)).tolist() for at in range(3)]
    screen = (
        [needed(shutil.which("xvfb-run"), "Xvfb"), "--auto-servernum", "-s", "-screen 0 1366x768x24"]
        if sys.platform == "linux"
        else []
    )
    inner = {
        **environment,
        "PYTHONPATH": ":".join(filter(None, paths)),
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
        "QT_QPA_PLATFORM": "xcb" if screen else "offscreen",
        "SITE": json.dumps(files),
    }
    options = ["-q", "--tb=short", "-p", "no:cacheprovider", "--confcutdir", INNER_TESTS]

    def run(*tests, **more):
        command = [*screen, qgis.python, "-m", "pytest", *options, *tests]
        done = subprocess.run(
            command, env=inner | more, cwd=tmp_path, capture_output=True, text=True, timeout=600, check=False
        )
        assert done.returncode == 0, done.stdout + done.stderr

    return run


def test_the_provider_inside_qgis(inside_qgis):
    inside_qgis("--ignore", INNER_JOBS, INNER_TESTS)


@pytest.mark.parametrize("job", JOBS)
def test_a_job_in_the_panel(inside_qgis, job, tmp_path):
    (tmp_path / "job").mkdir()
    with contextlib.closing(Catalogue(tmp_path / "served")) as catalogue:
        inside_qgis(f"{INNER_JOBS}::test_{job}", TRIAL=json.dumps({job: JOBS[job](tmp_path / "job", catalogue)}))


def test_the_batch_in_the_manual_maps_every_flight(qgis, environment, site, pixel_model, tmp_path):
    shutil.copy(pixel_model, tmp_path / "model.onnx")
    for name in ("first flight", "second"):
        (tmp_path / "flights" / name).mkdir(parents=True)
        shutil.copy(site.image, tmp_path / "flights" / name / "ortho.tif")
    run_as_in_the_manual("batches.md", "qgis_process run", tmp_path, environment)
    assert [(read(each)[0] == site.truth).all() for each in tmp_path.glob("flights/*/map.tif")] == [True, True]


def test_the_chain_in_the_manual_gives_hectares_of_change_by_unit_and_a_pdf(qgis, environment, tmp_path):
    before = patches(128, 128)
    after = before.copy()
    after[16:48, 48:96], after[96:112, :32] = 2, 0
    write_raster(tmp_path / "2020.tif", imagery_of(before), RGBN)
    write_raster(tmp_path / "2024.tif", np.uint8(imagery_of(after, seed=1) * 0.7 + 30), RGBN)
    stable = [(row, col) for row, col in 16 * np.argwhere((before == after)[::16, ::16])]
    polygons = [box(row + 2, col + 2, 12, 12) for row, col in stable]
    write_vector(tmp_path / "polygons.gpkg", polygons, cover=[LEGEND[before[each]].name for each in stable])
    write_vector(tmp_path / "units.gpkg", [box(0, 0, 128, 64), box(0, 64, 128, 64)], name=["West", "East"])
    # With neither minutes nor a title, for which qgis_process passes no defaults.
    given = 'MINUTES=5 TOLERANCE=2 MIN_AREA=25 TITLE="Change, 2020 to 2024"'
    instead = "ARCHITECTURE=forest TOLERANCE=2 MIN_AREA=25"
    run_as_in_the_manual("change.md", "qgis_process run", tmp_path, environment, (given, instead))
    changed = (before != after).reshape(128, 2, 64).sum(axis=(0, 2)) / 1e4
    names, found = pyogrio.raw.read(tmp_path / "change_by_unit.gpkg", layer="zones", columns=["name", "changed_ha"])[3]
    assert (names.tolist(), found) == (["West", "East"], pytest.approx(changed, 0.1))
    with (tmp_path / "change_by_unit.csv").open(encoding="utf-8-sig") as file:
        areas = {(row["zone"], row["name"]): float(row["area_ha"]) for row in csv.DictReader(file)}
    assert areas["East", "forest to town"] == pytest.approx(((before == 1) & (after == 2))[:, 64:].sum() / 1e4, 0.1)
    assert (tmp_path / "change.pdf").read_bytes().startswith(b"%PDF")
    assert "<h1>Change by management unit</h1>" in (tmp_path / "change.html").read_text(encoding="utf-8")
