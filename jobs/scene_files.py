"""The rasters that a folder or a pattern stands for."""

from __future__ import annotations

import glob
import re
from pathlib import Path

from .addresses import is_address
from .errors import InputError
from .layer_reference import LayerReference

_ENDINGS = (".tif", ".tiff", ".jp2", ".vrt", ".img", ".nc", ".bsq", ".bil", ".bip")
# Previews and per-detector masks in a Sentinel-2 product, and previews beside other scenes.
_NO_SCENES = re.compile(r"(?i)(^|/)(\.|QI_DATA/|AUX_DATA/)|[_.-](TCI|PVI|visual|preview|thumb(nail)?|browse)[_.][^/]*$")


def files_in(text: str) -> list[str] | None:
    """With the options that follow the path. None for anything but a folder or a pattern. Raises InputError."""
    path = LayerReference.parse(text).path
    if is_address(path) or path.startswith("/vsi") or ":" in path[2:] or not path.strip():
        return None
    if Path(path).is_dir():
        files = _rasters_under(Path(path))
        if not files and not any(Path(path).glob("hdr.adf")) and not path.lower().endswith(".zarr"):
            raise InputError(f"The folder {path} has no file that ends in {', '.join(_ENDINGS)}. Choose another.")
    elif re.search(r"[*?]", path) and not Path(path).exists():
        found = map(Path, matching(path))
        files = [file for each in found for file in (_rasters_under(each) if each.is_dir() else _if_raster(each))]
        if not files:
            raise InputError(f"No raster matches {path}. Check the folder and the pattern.")
    else:
        return None
    return [f"{each.absolute()}{text[len(path) :]}" for each in dict.fromkeys(files)] or None


def matching(pattern: str) -> list[str]:
    """Brackets are common in file names, and no Windows shell reads them as a pattern."""
    return sorted(glob.glob(pattern.replace("[", "[[]"), recursive=True))  # noqa: PTH207 - Path takes no absolute one


def _if_raster(file: Path) -> list[Path]:
    return [file] if file.suffix.lower() in (*_ENDINGS, ".png", ".jpg", ".jpeg", ".dat", ".asc") else []


def _rasters_under(folder: Path) -> list[Path]:
    files = (each for each in folder.rglob("*") if each.suffix.lower() in _ENDINGS and each.is_file())
    return sorted(each for each in files if not _NO_SCENES.search(each.relative_to(folder).as_posix()))
