from __future__ import annotations

from dataclasses import dataclass

from ..parameters import Kind, parameter
from ..tool import Job, Result

PAGES_MM = {
    "a4": (210.0, 297.0),
    "a3": (297.0, 420.0),
    "a2": (420.0, 594.0),
    "a1": (594.0, 841.0),
    "a0": (841.0, 1189.0),
    "letter": (215.9, 279.4),
    "tabloid": (279.4, 431.8),
}


@dataclass(frozen=True)
class Layout(Job):
    """Prints a map with its title, a legend with hectares, a scale bar, a north arrow, its accuracy and credits.

    With the figures of a random sample, a PDF gets a second page with each class's estimated area and its interval.

    To edit the page first, select the map in the Layers panel and choose Raster > Landweave > Print layout of the
    selected map. QGIS draws the page, so this tool runs in QGIS and qgis_process only, and needs no engine.
    """

    name = "layout"
    title = "Print a map"
    group = "Deliver"
    tags = "PDF, report, layout, legend"
    manual = "printing"
    results = (
        Result("classes", list, "Pixels and mapped area of each class in the legend"),
        Result("accuracy_text", str, "What the page says of the map's accuracy"),
    )

    map: str = parameter(Kind.RASTER, "Map", "A class raster, which is drawn in its own colours.", required=True)
    imagery: str | None = parameter(Kind.RASTER, "Imagery", "It is drawn under the map, which is then see-through.")
    title_: str | None = parameter(Kind.TEXT, "Title", "The map's name, if left empty.")
    credits: str | None = parameter(Kind.TEXT, "Credits", "Who made the map, and whose imagery and labels it is from.")
    accuracy: str | None = parameter(
        Kind.FILE,
        "Accuracy figures",
        'The .json file that "Assess a map" writes (FIGURES), or the report beside it. Without it, the page says that '
        "no assessment comes with the map.",
        extensions=("json", "html"),
    )
    overlay: str | None = parameter(
        Kind.VECTOR, "Draw on top", "A layer such as management units. Polygons are drawn as outlines."
    )
    overlay_field: str | None = parameter(
        Kind.FIELD, "Label them with", "The field that names each feature on top.", parent="overlay", advanced=True
    )
    page_size: str = parameter(
        Kind.CHOICE, "Page size", "The lettering grows with it.", choices=tuple(PAGES_MM), default="a4", advanced=True
    )
    orientation: str = parameter(
        Kind.CHOICE,
        "Orientation",
        "auto takes the one that suits the map's shape.",
        choices=("auto", "landscape", "portrait"),
        default="auto",
        advanced=True,
    )
    dpi: int = parameter(Kind.INTEGER, "Dots an inch", "300 suits print.", default=300, limits=(50, 600), advanced=True)
    output: str = parameter(
        Kind.NEW_FILE,
        "Printed map",
        "A PDF, or a picture.",
        required=True,
        extensions=("pdf", "png", "jpg", "jpeg", "tif", "tiff"),
    )
