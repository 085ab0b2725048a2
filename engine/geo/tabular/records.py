"""The records of any layer that GDAL reads, with their text decoded."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
from numpy.typing import NDArray
from pyogrio.errors import DataLayerError, DataSourceError, FeatureError, FieldError, GeometryError

from ....jobs.errors import InputError
from ....jobs.layer_reference import LayerReference
from ....jobs.limits import MAX_VECTOR_FEATURES
from ..datasets import root_cause
from .decoding import Decoder

OGR_ERRORS = (DataSourceError, DataLayerError, FeatureError, FieldError, GeometryError)
_DBASE_ENDINGS = (".shp", ".dbf")
LACKING_FORMATS = (".xls", ".xlsb", ".numbers", ".parquet", ".feather", ".mdb", ".accdb", ".dwg", ".rds")
_BYTE_FOR_BYTE = "latin1"


@dataclass(frozen=True)
class Records:
    fields: dict[str, NDArray[Any]]
    wkb: NDArray[np.object_] | None  # None in a table without shapes
    crs: str | None
    types: tuple[str, ...] = ()  # of each field in its file, in numpy's words
    ids: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))


@contextlib.contextmanager
def ogr_session(reference: LayerReference) -> Iterator[None]:
    """Raises InputError for whatever GDAL cannot read."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about M values and curves, which it converts
            yield
    except (*OGR_ERRORS, UnicodeDecodeError) as error:
        ending, problem = Path(reference.public_path).suffix.lower(), root_cause(error)
        if ending in LACKING_FORMATS:
            problem = f"the engine does not read the format {ending}"
        raise InputError(
            f"{reference.public_path} cannot be read as a vector layer or a table ({problem}). "
            "Export it again, for instance as a GeoPackage, an .xlsx workbook or a CSV in UTF-8."
        ) from None


def read_records(reference: LayerReference, layer: str, decoder: Decoder) -> Records:
    def read(encoding: str | None) -> Records:
        options = {"layer": layer, "encoding": encoding}
        count = pyogrio.read_info(reference.path, **options)["features"]
        if count > MAX_VECTOR_FEATURES:
            raise InputError(
                f"{reference.label} has {count:,} features, and the limit is {MAX_VECTOR_FEATURES:,}. Clip it to the "
                "imagery, or turn it into a raster."
            )
        meta, ids, wkb, columns = pyogrio.raw.read(
            reference.path, force_2d=True, datetime_as_string=True, return_fids=True, **options
        )
        return Records(dict(zip(meta["fields"], columns, strict=True)), wkb, meta["crs"], tuple(meta["dtypes"]), ids)

    file = Path(reference.public_path)
    if file.suffix.lower() not in _DBASE_ENDINGS or _names_a_code_page(file):
        with contextlib.suppress(UnicodeDecodeError):  # as in a GeoJSON file that an editor saved in a code page
            return read(None)
    return _decoded(read(_BYTE_FOR_BYTE), file.name, decoder)


def _names_a_code_page(dbase_file: Path) -> bool:
    """Whether its .cpg names one, which GDAL then applies. Many say UTF-8 whatever the table holds."""
    sidecars = [dbase_file.with_suffix(ending) for ending in (".cpg", ".CPG")]
    stated = [each.read_bytes().strip().upper() for each in sidecars if each.is_file()]
    return any(name and b"UTF" not in name for name in stated)


def _decoded(records: Records, file_name: str, decoder: Decoder) -> Records:
    """All its text is decoded together, as one cell is too little to tell UTF-8 from a code page."""
    text_columns = {name: column for name, column in records.fields.items() if column.dtype == object}
    cells = {cell for column in text_columns.values() for cell in column if isinstance(cell, str)}
    stored = sorted(text for text in {*records.fields, *cells} if not text.isascii())
    separator = "\n\t\n"
    decoded = decoder.decode(separator.join(stored).encode(_BYTE_FOR_BYTE), file_name).split(separator)
    meant = dict(zip(stored, decoded, strict=False))
    fields = dict(records.fields)
    for name, column in text_columns.items():
        fields[name] = np.array([meant.get(cell, cell) for cell in column], object)
    return replace(records, fields={meant.get(name, name): column for name, column in fields.items()})
