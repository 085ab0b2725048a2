"""The files behind a layer, through VRTs of any depth, and stamps that tell when one of them has changed."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from xml.etree import ElementTree  # nosec B405

import rasterio

from ....jobs.addresses import is_address
from ..datasets import GDAL_ERRORS

Stamp = tuple[int, int]  # size, and time of the last change

_SOURCE_TAGS = ("SourceFilename", "SourceDataset", "SrcDataSource")
# QGIS writes statistics and overviews beside a layer that it merely shows.
_WRITTEN_BY_VIEWERS = (".aux.xml", ".ovr")
_ARCHIVE_PREFIX = re.compile(r"(/vsi(zip|tar|gzip|7z|rar)/\{?|(zip|tar|gzip)(\+file)?://)+")


def files_behind(paths: Iterable[str], rasters: bool = True) -> list[str]:
    """The files on this machine that reading these layers reads, as absolute paths."""
    files: dict[str, None] = {}
    waiting, seen = list(paths), set()
    while waiting:
        name = waiting.pop()
        if name in seen:
            continue
        seen.add(name)
        if name.lstrip().startswith("<VRTDataset"):  # GDAL takes a VRT's text in place of its name
            waiting += _sources_in(name.encode(), Path())
        elif archive := _ARCHIVE_PREFIX.match(name):
            inner = Path(re.split(r"[!}]", name[archive.end() :])[0])
            files |= {_absolute(each): None for each in (inner, *inner.parents) if _is_file(each)}
        elif name.startswith("vrt://"):
            waiting.append(name.removeprefix("vrt://").partition("?")[0])
        elif not is_address(name):
            if _is_file(name):
                files[_absolute(name)] = None
            waiting += _named_by(name, rasters)
    return sorted(files)


def stamps_of(files: Iterable[str]) -> dict[str, Stamp]:
    """A file that is gone has no stamp."""
    stamps = {}
    for file in files:
        with contextlib.suppress(OSError):
            status = Path(file).stat()
            stamps[file] = (status.st_size, status.st_mtime_ns)
    return stamps


def changed_since(stamps: Mapping[str, Stamp]) -> list[str]:
    now = stamps_of(stamps)
    return [file for file, stamp in stamps.items() if now.get(file) != stamp]


def _named_by(name: str, is_raster: bool) -> list[str]:
    """The files that a layer draws on directly."""
    ending = Path(name).suffix.lower()
    if ending == ".vrt" and _is_file(name):
        file = Path(name).resolve()
        with contextlib.suppress(OSError):
            return _sources_in(file.read_bytes(), file.parent)
    elif ending in (".tif", ".tiff") and _is_file(name):
        return [f"{name}.msk"]  # asking GDAL would list the folder once for each of a mosaic's tiles
    elif is_raster and ending != ".msk":
        with contextlib.suppress(*GDAL_ERRORS), rasterio.open(name) as dataset:  # the tool will say what is wrong
            return [each for each in dataset.files if not each.lower().endswith(_WRITTEN_BY_VIEWERS)]
    return []


def _sources_in(vrt: bytes, folder: Path) -> list[str]:
    """From the text, as GDAL's own list leaves out what lies behind a warped band."""
    try:
        # expat limits the growth of entities, and loads none.
        root = ElementTree.fromstring(vrt)  # noqa: S314 # nosec B314
    except ElementTree.ParseError:
        return []
    sources = []
    for element in root.iter():
        if element.tag in _SOURCE_TAGS and element.text:
            attributes = {key.lower(): value for key, value in element.attrib.items()}
            name = element.text.strip()
            sources.append(_within(folder, name) if attributes.get("relativetovrt") == "1" else name)
    return sources


def _within(folder: Path, name: str) -> str:
    """In a part of a file, such as NETCDF:"scene.nc":red, only the quoted file counts."""
    quoted = re.match(r'\w+:"([^"]+)"', name)
    return _absolute(folder / (quoted[1] if quoted else name))


def _absolute(path: str | Path) -> str:
    return str(Path(path).absolute())


def _is_file(path: str | Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 - Path's raises for a name that is too long
