"""How a job names a layer: a path, then what the file itself does not say, as in `sites.gpkg|layername=plots`."""

from __future__ import annotations

import dataclasses
import re
from dataclasses import dataclass
from pathlib import Path, PurePath


@dataclass(frozen=True)
class LayerReference:
    path: str
    layername: str = ""  # which layer of a file that holds several
    crs: str = ""  # replaces the file's own
    nodata: str = ""
    name: str = ""  # what QGIS calls the layer
    legend: str = ""  # a .qml file of the layer's style

    @classmethod
    def parse(cls, text: str) -> LayerReference:
        keys = "|".join(each.name for each in dataclasses.fields(cls)[1:])
        path, *options = re.split(rf"\|({keys})=", text)
        return cls(path, **dict(zip(options[::2], options[1::2])))

    def __str__(self) -> str:
        options = [f"{key}={value}" for key, value in dataclasses.asdict(self).items() if value and key != "path"]
        return "|".join([self.path, *options])

    def absolute(self) -> LayerReference:
        """An address, or anything else that is not a file, stays as it is."""
        file = Path(self.path)
        return dataclasses.replace(self, path=str(file.absolute())) if file.exists() else self

    @property
    def label(self) -> str:
        """What messages call it."""
        file = PurePath(self.path)
        return self.name if self.name and self.name != file.stem else file.name

    @property
    def names(self) -> tuple[str, ...]:
        """Everything that a user may call it in a keyed setting."""
        file = PurePath(self.path)
        return tuple(name for name in (self.name, file.stem, file.name, self.path) if name)
