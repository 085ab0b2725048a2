"""The ready chains: model files in resources/, offered in the toolbox beside the tools."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingContext, QgsProcessingModelAlgorithm

from ..jobs.folders import RESOURCES
from ..jobs.parameters import Kind, Parameter
from ..jobs.tools import TOOLS
from .definitions import picker_metadata
from .manual import manual_url
from .values import checked_with_folders


def chain_files() -> list[Path]:
    return sorted(RESOURCES.glob("*.model3"))


def load_chain(file: Path) -> QgsProcessingModelAlgorithm:
    """It has no source file, so the model designer saves a copy and never writes over ours."""
    chain = QgsProcessingModelAlgorithm()
    chain.fromFile(str(file))
    return chain


class ToolboxChain(QgsProcessingModelAlgorithm):
    """As the tools do, it takes a folder or a pattern among its imagery."""

    def __init__(self, file: Path) -> None:
        super().__init__()
        self._file = file
        self.fromFile(str(file))
        _equip(self)

    def createInstance(self) -> ToolboxChain:
        return ToolboxChain(self._file)

    def checkParameterValues(self, parameters: dict[str, Any], context: QgsProcessingContext) -> tuple[bool, str]:
        check = super().checkParameterValues
        return checked_with_folders(lambda shown: check(shown, context), self, parameters)


def _equip(chain: QgsProcessingModelAlgorithm) -> None:
    """With the pickers of the tools that its inputs feed, and a Help button. Both depend on where the plugin is."""
    inputs = list(_inputs_fed(chain))
    imagery = list(dict.fromkeys(name for name, declared in inputs if declared.kind is Kind.RASTERS))
    for name, declared in inputs:
        if declared.picker and imagery:
            chain.parameterDefinition(name).setMetadata(picker_metadata(declared.picker, imagery))
    chain.setHelpContent({**chain.helpContent(), "HELP_URL": manual_url("batches")})


def _inputs_fed(chain: QgsProcessingModelAlgorithm) -> Iterator[tuple[str, Parameter]]:
    """Each of its inputs, with each parameter of a tool that it goes to."""
    for step in chain.childAlgorithms().values():
        tool = TOOLS.get(step.algorithmId().partition("landweave:")[2])
        for declared in tool.parameters() if tool else ():
            for source in step.parameterSources().get(declared.name.upper(), []):
                if source.parameterName():
                    yield source.parameterName(), declared
