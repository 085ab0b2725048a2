import numpy as np
import pytest
import shapely
from scipy.io import netcdf_file
from vendors import NDVI, NIR, RED, agree, index_of

from landweave import api
from landweave.api import InputError
from sites import read, write_vector


def write_netcdf(path, variables, days=(), packed=False):
    """On a grid of 0.01 degrees from 15 east and 45 north, which names no CRS."""
    with netcdf_file(path, "w") as file:
        axes = {"time": (np.array(days), "days since 2000-01-01")} if days else {}
        axes |= {
            "lat": (45.005 + np.arange(32) / 100, "degrees_north"),
            "lon": (15.005 + np.arange(32) / 100, "degrees_east"),
        }
        for name, (steps, units) in axes.items():
            file.createDimension(name, len(steps))
            axis = file.createVariable(name, "d", [name])
            axis[:], axis.units = steps, units
        file.createDimension("ends", 2)
        file.createVariable("lat_bnds", "d", ["lat", "ends"])[:] = 0
        for name, values in variables.items():
            variable = file.createVariable(name, "h" if packed else "f", list(axes))
            variable[:] = np.flip(np.rint(values * 1e4) if packed else values, -2)
            if packed:
                variable.scale_factor = np.float64(1e-4)
    return str(path)


@pytest.fixture
def region(tmp_path):
    return write_vector(tmp_path / "zone.gpkg", [shapely.box(15, 45, 15.32, 45.32)], "EPSG:4326")


@pytest.mark.parametrize("packed", [False, True])
def test_variables_are_bands_by_their_names(tmp_path, packed):
    path = write_netcdf(tmp_path / "cube.nc", {"nir": NIR, "red": RED}, packed=packed)
    assert agree(index_of(path, "NDVI", tmp_path)[0], NDVI)
    assert agree(index_of([f'NETCDF:"{path}":{name}' for name in ("red", "nir")], "NDVI", tmp_path)[0], NDVI)
    assert agree(read(api.fuse(images=path, output=tmp_path / "f.vrt")["output"]), [NIR, RED])


def test_axes_in_degrees_need_no_crs(tmp_path):
    path = write_netcdf(tmp_path / "rain.nc", {"tp": np.full((32, 32), 61.5)})
    plot = write_vector(tmp_path / "plot.gpkg", [shapely.box(505_000, 4_990_000, 506_000, 4_991_000)])
    (row,) = api.zones(map=path, zones=plot, output=tmp_path / "z.gpkg")["statistics"]
    assert (row["mean"], row["area_ha"]) == pytest.approx((61.5, 100), 1e-3)


def test_a_year_is_picked_from_a_time_axis(tmp_path, region):
    path = write_netcdf(tmp_path / "cover.nc", {"lccs": np.full((32, 32, 2), (10, 50)).T}, days=(0, 3653))
    with pytest.raises(InputError, match=r"1 \(lccs 2000-01-01\) and 2 \(lccs 2010-01-01\)"):
        api.zones(map=path, zones=region, output=tmp_path / "z.gpkg")
    assert [
        row["value"] for row in api.zones(map=path, zones=region, band=2010, output=tmp_path / "z.gpkg")["areas"]
    ] == [50]


@pytest.mark.parametrize(
    ("name", "words"),
    [("a.hdf", r"format \(.hdf\)"), ("a.ecw", r"format \(.ecw\)"), ("a.xml", r"format \(.xml\)"), ("a.tif", "damaged")],
)
def test_a_format_that_the_engine_lacks_is_not_called_damaged(tmp_path, name, words):
    (tmp_path / name).write_bytes(b"\x0e\x03\x13\x01" + bytes(2000))
    with pytest.raises(InputError, match=words) as refusal:
        api.fuse(images=tmp_path / name, output=tmp_path / "f.tif")
    assert ("damaged" in str(refusal.value).replace(str(tmp_path), "")) == (words == "damaged")
