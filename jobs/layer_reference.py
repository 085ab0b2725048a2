"""How a job names a layer: a path, then what the file itself does not say, as in `sites.gpkg|layername=plots`."""

from __future__ import annotations

import dataclasses
import re
from dataclasses import dataclass
from pathlib import Path, PurePath

from .addresses import is_address, without_secrets

ID_FIELD = "landweave_id"  # in a copy that QGIS makes for the engine, each feature's id in the layer itself


@dataclass(frozen=True)
class LayerReference:
    path: str
    layername: str = ""  # which layer of a file that holds several
    crs: str = ""  # replaces the file's own
    nodata: str = ""
    name: str = ""  # what QGIS calls the layer
    legend: str = ""  # a .qml file of the layer's style
    band: str = ""  # which of several maps in a raster
    field: str = ""  # its class field, where that is not the job's

    @classmethod
    def parse(cls, text: str) -> LayerReference:
        keys = "|".join(each.name for each in dataclasses.fields(cls)[1:])
        path, *options = re.split(rf"\|({keys})=", text)
        return cls(path, **dict(zip(options[::2], options[1::2])))

    def __str__(self) -> str:
        options = [f"{key}={value}" for key, value in dataclasses.asdict(self).items() if value and key != "path"]
        return "|".join([self.path, *options])

    def absolute(self) -> LayerReference:
        """An address, or anything else that is not a file or a pattern, stays as it is."""
        file, is_pattern = Path(self.path), "*" in self.path and ":" not in self.path and not is_address(self.path)
        return dataclasses.replace(self, path=str(file.absolute())) if is_pattern or file.exists() else self

    def public(self) -> LayerReference:
        """As it may be stored."""
        return dataclasses.replace(self, path=self.public_path, name=self._public_name)

    @property
    def public_path(self) -> str:
        """The path without an address's query or password. It is the one to show, to store and to take a name from."""
        if self.path.startswith("vrt://") and not is_address(self.path):  # its query holds GDAL's options
            return self.path
        return without_secrets(self.path)

    @property
    def _public_name(self) -> str:
        """QGIS may name a layer after the end of its address, which is then a part of the secret."""
        taken_from_secret = self.name in self.path and self.name not in self.public_path
        return "" if taken_from_secret else without_secrets(self.name)

    @property
    def label(self) -> str:
        """What messages call it."""
        file, name = PurePath(self.public_path), self._public_name
        return name if name and name != file.stem else file.name

    @property
    def names(self) -> tuple[str, ...]:
        """Everything that a user may call it in a keyed setting. Only the first is fit to be stored."""
        file = PurePath(self.public_path)
        return tuple(name for name in (self._public_name, file.stem, file.name, self.path) if name)
