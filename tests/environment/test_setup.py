import json
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from landweave import api
from landweave.engine.tools import run_job
from landweave.environment import installation, interpreters, setup
from landweave.environment.builds import REQUIREMENTS, Builds
from landweave.environment.diagnostics import diagnostics
from landweave.environment.engine_record import Record, find_engine, write_record
from landweave.environment.machine import Machine
from landweave.jobs.errors import CancelledError, EngineError
from landweave.jobs.events import Reporter
from landweave.jobs.tools.setup import Setup


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("LANDWEAVE_HOME", str(tmp_path / "home"))
    (tmp_path / "home").mkdir()
    return tmp_path / "home"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """A real venv and a real pip, given one small wheel that lends it the libraries of the tests' own environment."""
    with zipfile.ZipFile(tmp_path / "lent-1-py3-none-any.whl", "w") as wheel:
        wheel.writestr("lent.pth", sysconfig.get_path("purelib"))
        wheel.writestr("lent-1.dist-info/METADATA", "Metadata-Version: 2.1\nName: lent\nVersion: 1\n")
        wheel.writestr("lent-1.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        wheel.writestr("lent-1.dist-info/RECORD", "")
    monkeypatch.setattr(installation, "base_python", lambda: Path(sys.executable))

    def run(package="lent", cancelled=lambda: False, **values):
        monkeypatch.setattr(Builds, "requirements", [package])
        return setup.Installer(
            Setup.from_values({"mapping_only": True, "wheels": tmp_path, **values}), Reporter(), cancelled
        ).set_up()

    return run


def test_the_engine_is_created_kept_through_failures_and_repaired(install, home):
    with pytest.raises(EngineError, match="not installed yet.*landweave:setup"):
        find_engine()
    first = Path(install()["engine"])
    assert find_engine() == first
    with pytest.raises(EngineError, match="No matching distribution.*earlier engine is untouched"):
        install("absent", rebuild=True)
    with pytest.raises(CancelledError):
        install(rebuild=True, cancelled=lambda: True)
    assert list((home / "engines").iterdir()) == [first.parent.parent]
    next(first.parent.parent.rglob("lent.pth")).unlink()
    assert Path(install()["engine"]) == find_engine() != first
    assert not first.exists()


def test_outside_qgis_a_working_environment_is_adopted_and_reported(log):
    result = api.setup(on_event=log)
    assert "Check passed, on " in log.text and f"trained on {result['device']} in " in log.text
    assert find_engine() == Path(sys.executable)
    assert {"landweave", "torch", "gdal", "onnxruntime"} <= set(result["versions"])
    assert result["device"].startswith(("the processor", "Apple", "NVIDIA"))


def test_an_engine_of_another_plugin_version_is_not_used(home):
    write_record(Record(sys.executable, "older"))
    with pytest.raises(EngineError, match="another version"):
        find_engine()
    assert json.loads((home / "engine.json").read_text())["format_version"] == 1


@pytest.mark.parametrize(
    ("executable", "prefix", "python"),
    [
        ("OSGeo4W/bin/qgis-bin.exe", "OSGeo4W/apps/Python312", "OSGeo4W/apps/Python312/python.exe"),
        ("QGIS.app/Contents/MacOS/QGIS", "QGIS.app/Contents/Frameworks", "QGIS.app/Contents/MacOS/python3.12"),
        ("QGIS.app/Contents/MacOS/QGIS", "QGIS.app/Contents/MacOS", "QGIS.app/Contents/MacOS/bin/python3"),
        ("env/bin/qgis", "env", "env/bin/python3"),
    ],
)
def test_a_python_is_found_beside_qgis_by_running_it(tmp_path, monkeypatch, executable, prefix, python):
    monkeypatch.setenv("PATH", str(tmp_path / "nothing"))
    (tmp_path / python).parent.mkdir(parents=True)
    real = Path(sys.executable).resolve()
    monkeypatch.setattr(sys, "executable", str(tmp_path / executable))
    monkeypatch.setattr(sys, "base_prefix", str(tmp_path / prefix))
    (tmp_path / python).write_text("not a program")
    with pytest.raises(EngineError, match="needs Python 3.11"):
        interpreters.base_python()
    (tmp_path / python).unlink()
    (tmp_path / python).symlink_to(real)
    assert interpreters.base_python() == tmp_path / python


def test_every_library_has_a_tested_version_within_its_range():
    tested = dict(line.partition(";")[0].split("==") for line in (REQUIREMENTS / "tested.txt").read_text().splitlines())
    for wanted in map(Requirement, Builds("linux-64", False).requirements):
        assert tested[wanted.name] in wanted.specifier


def test_diagnostics_list_the_engine_or_say_what_is_wrong():
    assert "not installed yet" in diagnostics("", {})
    text = diagnostics(sys.executable, {"Last errors": f"{Path.home()}/a.tif"})
    assert "rasterio 1." in text
    assert "Last errors: ~/a.tif" in text


def test_a_machine_that_cannot_run_the_engine_is_told_before_anything_is_made(monkeypatch, home):
    monkeypatch.setattr(setup, "this_machine", lambda: Machine("osx-arm64", (13, 6)))
    with pytest.raises(EngineError, match="has macOS 13.6, and .* need macOS 14"):
        setup.Installer(Setup.from_values({}), Reporter()).set_up()
    assert not list(home.iterdir())


def test_an_engine_with_its_python_at_the_top_is_replaced_and_its_neighbours_stay(install, home):
    old, other = home / "engines" / "old", home / "engines" / "other"
    for folder in (old, other):
        folder.mkdir(parents=True)
    write_record(Record(str(old / "python.exe"), "older"))
    install()
    assert (old.exists(), other.exists()) == (False, True)


def test_the_self_test_trains_and_maps(monkeypatch):
    from landweave.engine.training.network.train_step import TrainStep

    monkeypatch.setattr(TrainStep, "step", lambda *arguments: float("nan"))
    with pytest.raises(EngineError, match="kept turning into NaN"):
        run_job(Setup.from_values({}), Reporter())
