"""Writes a scene as one VRT, which any GDAL can read with the values that the scene itself gives."""

from __future__ import annotations

import math
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring  # nosec B405

from ...jobs.errors import InputError
from ..geo.band_tags import tags_of, titles_of
from ..geo.datasets import opened
from ..geo.grid import Grid, Window
from ..geo.resampling import Resampled
from .mosaic import Mosaic
from .products.sampling import sample_of
from .scene import Scene

_ALGORITHMS = {"nearest": "NearestNeighbour", "bilinear": "Bilinear", "cubic": "Cubic", "average": "Average"}


def write_vrt(scene: Scene, path: Path) -> None:
    if scene.masks or scene.series or any(len(planes) > 1 for planes in scene.planes):
        raise InputError("A VRT cannot mask clouds or composite dates, and these layers need that. Write a .tif.")
    root = _dataset(scene.grid)
    for index, (band, title) in enumerate(zip(scene.bands, titles_of(scene.bands), strict=True), 1):
        element = _band(root, index)
        SubElement(element, "Description").text = title
        metadata = SubElement(element, "Metadata")
        for key, value in tags_of(band).items():
            SubElement(metadata, "MDI", key=key).text = value
        plane = scene.planes[index - 1][0]
        patchwork = scene.patchworks[plane.patchwork]
        # In a VRT the last source wins.
        for mosaic, view in reversed(list(zip(patchwork.mosaics, patchwork.views, strict=True))):
            if view.is_copy:
                _add_tiles(element, mosaic, plane.position, view.footprint)
            elif view.footprint & scene.grid.window:
                source = _source(element, _warped(mosaic, plane.position, view), 1, scene.grid.window)
                SubElement(source, "NODATA").text = "nan"
    indent(root)
    path.write_bytes(tostring(root, encoding="utf-8"))


def _dataset(grid: Grid, **attributes: str) -> Element:
    root = Element("VRTDataset", attributes, rasterXSize=str(grid.width), rasterYSize=str(grid.height))
    if grid.crs:
        SubElement(root, "SRS").text = grid.crs.to_wkt()
    SubElement(root, "GeoTransform").text = _geotransform(grid)
    return root


def _geotransform(grid: Grid, inverse: bool = False) -> str:
    return ",".join(repr(float(value)) for value in (~grid.transform if inverse else grid.transform).to_gdal())


def _band(root: Element, index: int, **attributes: str) -> Element:
    band = SubElement(root, "VRTRasterBand", attributes, dataType="Float32", band=str(index))
    SubElement(band, "NoDataValue").text = "nan"
    return band


def _source(band: Element, name: str, index: int, place: Window) -> Element:
    source = SubElement(band, "ComplexSource")
    SubElement(source, "SourceFilename", relativeToVRT="0").text = name
    SubElement(source, "SourceBand").text = str(index)
    size = {"xSize": str(place.width), "ySize": str(place.height)}
    SubElement(source, "SrcRect", size, xOff="0", yOff="0")
    SubElement(source, "DstRect", size, xOff=str(place.col), yOff=str(place.row))
    return source


def _add_tiles(band: Element, mosaic: Mosaic, position: int, corner: Window) -> None:
    for (layer, bands), place in reversed(list(zip(mosaic.tiles, mosaic.index.windows, strict=True))):
        stored, file = bands[position], Path(layer.reference.path)
        with opened(str(file.absolute()) if file.exists() else layer.reference.path) as dataset:
            name = dataset.name  # which for the variables of a NetCDF file is a VRT of them
        source = _source(band, name, stored.index, place.moved(corner.row, corner.col))
        SubElement(source, "ScaleOffset").text = repr(float(stored.offset))
        SubElement(source, "ScaleRatio").text = repr(float(stored.scale))
        if stored.stored_unit:
            raise InputError(f"A VRT cannot convert {layer.reference.label} to {stored.band.unit}. Write a .tif.")
        nodata = stored.nodata if layer.empty_value is None else layer.empty_value
        if nodata is None and layer.gaps and not (layer.alpha_index or layer.has_mask_band):
            sample_of(layer, [stored])  # gaps are found by reading
            nodata = min(layer.gaps.found, default=None)
        if nodata is None and (layer.alpha_index or layer.has_mask_band):
            SubElement(source, "UseMaskBand").text = "true"
        elif nodata is None or math.isnan(nodata):
            SubElement(source, "NODATA").text = repr(float(stored.fills[0])) if stored.fills else "nan"
        else:
            SubElement(source, "NODATA").text = repr(float(nodata))


def _warped(mosaic: Mosaic, position: int, view: Resampled) -> str:
    """A warped VRT of one band of a mosaic. GDAL takes a VRT's text in place of a file name."""
    native = _dataset(mosaic.grid)
    _add_tiles(_band(native, 1), mosaic, position, mosaic.grid.window)
    root = _dataset(view.grid, subClass="VRTWarpedDataset")
    _band(root, 1, subClass="VRTWarpedRasterBand")
    options = SubElement(root, "GDALWarpOptions")
    SubElement(options, "ResampleAlg").text = _ALGORITHMS[view.method.name]
    SubElement(options, "WorkingDataType").text = "Float32"
    for name, value in {"INIT_DEST": "NO_DATA", **view.kernel_options}.items():
        SubElement(options, "Option", name=name).text = value
    SubElement(options, "SourceDataset", relativeToVRT="0").text = tostring(native, encoding="unicode")
    transformer = SubElement(SubElement(options, "Transformer"), "GenImgProjTransformer")
    for side, grid in (("Src", mosaic.grid), ("Dst", view.grid)):
        SubElement(transformer, f"{side}GeoTransform").text = _geotransform(grid)
        SubElement(transformer, f"{side}InvGeoTransform").text = _geotransform(grid, inverse=True)
    if mosaic.grid.crs and view.grid.crs and mosaic.grid.crs != view.grid.crs:
        reprojection = SubElement(SubElement(transformer, "ReprojectTransformer"), "ReprojectionTransformer")
        SubElement(reprojection, "SourceSRS").text = mosaic.grid.crs.to_wkt()
        SubElement(reprojection, "TargetSRS").text = view.grid.crs.to_wkt()
    mapping = SubElement(SubElement(options, "BandList"), "BandMapping", src="1", dst="1")
    for tag in ("SrcNoDataReal", "DstNoDataReal"):
        SubElement(mapping, tag).text = "nan"
    return tostring(root, encoding="unicode")
