import numpy as np
import pytest
from catalogue import Catalogue

from landweave import api
from landweave.engine.download import connection
from sites import CRS, NORTH, WEST


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch, tmp_path):
    monkeypatch.setattr(connection, "WAITS_S", (0.01,) * 6)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("LANDWEAVE_HOME", str(tmp_path / "home"))


@pytest.fixture
def catalogue(tmp_path):
    made = Catalogue(tmp_path / "served")
    yield made
    made.close()


@pytest.fixture
def download(catalogue, tmp_path, log):
    """Of a square of 640 m, in 2024."""

    def run(**values):
        usual = {"extent": f"{WEST},{WEST + 640},{NORTH - 640},{NORTH} [{CRS}]", "catalogue": catalogue.address}
        usual |= {"start": "2024-01-01", "end": "2024-12-31", "output": tmp_path / "out.tif", "on_event": log}
        return api.download(**usual | values)

    return run


@pytest.fixture
def scene():
    """Stored numbers of green land, with or without the offset. `cloudy` indexes the mask's pixels of 20 m."""

    def make(red=400, offset=1000, cloudy=np.s_[:0], empty=np.s_[:0], side_px=64):
        classes = np.full((side_px // 2,) * 2, 4)
        classes[cloudy], classes[empty] = 9, 0
        fine = classes.repeat(2, 0).repeat(2, 1)
        levels = {"blue": (300, fine), "green": (600, fine), "red": (red, fine), "nir": (3000, fine)}
        levels["swir1"] = (1500, classes)
        numbers = {role: np.where(on == 9, 7000, level) + offset for role, (level, on) in levels.items()}
        return {role: values * (levels[role][1] > 0) for role, values in numbers.items()} | {"scl": classes}

    return make
