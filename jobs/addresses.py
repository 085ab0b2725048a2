"""A signed address opens the data to whoever holds it, so what Landweave shows or stores leaves the secret out.

Each store names its signature differently. The whole query goes, and so do a user name and a password.
"""

from __future__ import annotations

import re
from urllib.parse import unquote

_ADDRESS = re.compile(r"(https?|ftp|s3|gs|az)://|/vsi(curl|s3|gs|az|adls|oss|swift|webhdfs)")
# A sentence's own punctuation may follow an address, and GDAL puts that of an archive in braces.
_REST = r"""[^\s|"<>}]*[^\s|"<>}'.,:;)]"""
# From a drive, a share, the root or a dot, up to the last separator. A folder's name may have spaces.
_FOLDERS = re.compile(
    r"""(^|[\s"'(=;]|^vrt://|^file://|^\w+:(?=/[^/]))(?!/vsi(?:curl|s3|gs|az))"""
    r"""(?:[A-Za-z]:[\\/]|\\\\|(?:~|\.\.?)?[\\/](?![\s]))"""
    r"""(?:(?:(?!\s[A-Za-z]:|\s[\\/]|\.\w{2,4}[.,]?\s)[^"\n;])*[\\/])?"""
)
_REPLACEMENTS = (
    (r"(\w://)[^\s/?]+@", r"\1"),
    (rf"(\w://[^\s?|]+)\?{_REST}", r"\1"),
    (rf"(\.\w{{2,7}})\?[\w.%-]+={_REST}", r"\1"),  # GDAL's messages may give only the file's name
    (r"(?i)\bpassword=('[^']*'|\S+)", ""),  # of a database
)


def is_address(path: str) -> bool:
    """Whether it is on a server, also inside an archive or behind a driver's prefix."""
    return bool(_ADDRESS.search(path))


def without_secrets(text: str) -> str:
    """Any text that may hold addresses, such as a path, a setting or a message."""
    text = re.sub(rf"/vsicurl\?{_REST}", _address_among_options, text)
    for pattern, replacement in _REPLACEMENTS:
        text = re.sub(pattern, replacement, text)
    return text


def _address_among_options(options: re.Match[str]) -> str:
    """GDAL's form `/vsicurl?header.Authorization=...&url=...`, where any option may be the secret."""
    address = re.search(r"[?&]url=([^&]*)", options[0])
    return f"/vsicurl/{unquote(address[1]) if address else ''}"


def without_folders(text: str) -> str:
    """Any text, with each path on this machine cut down to its file's name, and each address without its secret."""
    return "|".join(_FOLDERS.sub(r"\1", part) for part in without_secrets(text).split("|"))


def name_without_folders(name: str) -> str:
    """Of a band. ENVI names one after the file that it came from, as in `Layer (Band 1:C:\\jo\\a.dat)`."""
    return re.sub(r"""(?:(?<![A-Za-z])[A-Za-z]:[\\/]|\\\\|(?<![^\s:(="'])/(?=[^\s/])).*[\\/]""", "", name)
