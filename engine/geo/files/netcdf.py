"""NetCDF by the CF conventions: a file's variables as the bands of one raster, its axes, and its times."""

from __future__ import annotations

import collections
import contextlib
import datetime
from xml.etree.ElementTree import Element, SubElement, tostring  # nosec B405

import dateutil.parser
import rasterio
from rasterio.crs import CRS
from rasterio.dtypes import dtype_rev, typename_fwd
from rasterio.io import DatasetReader


def implied_crs(dataset: DatasetReader) -> CRS | None:
    """Axes in degrees east and north need no CRS to be named."""
    units = " ".join(
        text.lower().replace("degrees", "degree") for key, text in dataset.tags().items() if key.endswith("#units")
    )
    left, bottom, right, top = dataset.bounds
    fits = max(abs(left), abs(right)) <= 365 and max(abs(top), abs(bottom)) <= 95 and not dataset.transform.is_identity
    return CRS.from_epsg(4326) if fits and "degree_e" in units and "degree_n" in units else None


def variables_as_vrt(container: DatasetReader) -> str | None:
    """Without the coordinates and their bounds. None unless the variables share one grid."""
    with contextlib.ExitStack() as stack:
        grids = collections.defaultdict(list)
        for variable in (stack.enter_context(rasterio.open(name)) for name in container.subdatasets):
            if not variable.transform.is_identity and not _is_coordinate(variable):
                grids[variable.shape, variable.transform].append(variable)
        if len(grids) != 1:
            return None
        (variables,) = grids.values()
        first = variables[0]
        root = Element("VRTDataset", rasterXSize=str(first.width), rasterYSize=str(first.height))
        if crs := first.crs or implied_crs(first):
            SubElement(root, "SRS").text = crs.to_wkt()
        SubElement(root, "GeoTransform").text = ",".join(map(repr, first.transform.to_gdal()))
        for variable in variables:
            for index, title in enumerate(step_titles(variable), 1):
                _add_band(root, variable, index, title)
    return tostring(root, encoding="unicode")


def _is_coordinate(variable: DatasetReader) -> bool:
    return variable.tags(1).get("units", "").lower().replace("degrees", "degree").startswith(("degree_e", "degree_n"))


def _add_band(root: Element, variable: DatasetReader, index: int, step: str) -> None:
    kind, at = typename_fwd[dtype_rev[variable.dtypes[index - 1]]], index - 1
    band = SubElement(root, "VRTRasterBand", dataType=kind, band=str(len(root.findall("VRTRasterBand")) + 1))
    name = variable.tags(index).get("NETCDF_VARNAME", "")
    stated = {
        "Description": f"{name} {step}" if variable.count > 1 else name,
        "NoDataValue": variable.nodatavals[at],
        "Scale": variable.scales[at],
        "Offset": variable.offsets[at],
        "UnitType": variable.units[at],
    }
    for key, value in stated.items():
        if value is not None:
            SubElement(band, key).text = str(value)
    metadata = SubElement(band, "Metadata")
    for key, text in variable.tags(index).items():
        SubElement(metadata, "MDI", key=key).text = text
    source = SubElement(band, "SimpleSource")
    SubElement(source, "SourceFilename").text = variable.name
    SubElement(source, "SourceBand").text = str(index)


def step_titles(dataset: DatasetReader) -> list[str]:
    """Where each band lies along the file's further axes, such as its date. Empty for a band of any other format."""
    tags, prefix = dataset.tags(), "NETCDF_DIM_"

    def title(axis: str, step: str) -> str:
        unit, _, start = tags.get(f"{axis}#units", "").partition(" since ")
        with contextlib.suppress(ValueError, TypeError, OverflowError):
            return (dateutil.parser.parse(start) + datetime.timedelta(**{unit: float(step)})).date().isoformat()
        return step

    steps = (
        [(key, text) for key, text in dataset.tags(at).items() if key.startswith(prefix)] for at in dataset.indexes
    )
    return [" ".join(title(key.removeprefix(prefix), text) for key, text in each) for each in steps]
