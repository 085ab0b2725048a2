from __future__ import annotations

from dataclasses import dataclass

from ..parameters import Kind, parameter
from ..tool import Job, Result


@dataclass(frozen=True)
class Setup(Job):
    """Creates or repairs the engine, and reports its versions and device.

    The engine is a Python of Landweave's own, in your user folder. Nothing is installed into QGIS, and no administrator
    rights are needed. The first run downloads it with PyTorch and the other libraries: about 0.6 GB, or 3.5 GB for an
    NVIDIA GPU. A broken download goes on when you run it again. An engine that is in order is only tested.
    """

    name = "setup"
    title = "Set up the engine"
    group = "Prepare"
    tags = "install, GPU"
    manual = "machines"
    results = (
        Result("engine", str, "The engine's Python"),
        Result("device", str, "The device that training will use"),
        Result("versions", dict, "Versions of the libraries"),
    )

    mapping_only: bool = parameter(
        Kind.SWITCH,
        "Leave out training (a much smaller download)",
        "Everything else works, such as mapping with a colleague's model. Run the set-up again to add it.",
    )
    wheels: str | None = parameter(
        Kind.FOLDER,
        "Folder of downloaded libraries (wheels)",
        "Install from these files instead of downloading, on a machine with no connection. It needs the Python, "
        "3.11 or later, that they were downloaded for.",
        advanced=True,
    )
    rebuild: bool = parameter(
        Kind.SWITCH,
        "Install afresh",
        "Build a new engine even if the present one passes its test. The present one stays until the new one works.",
        advanced=True,
    )
