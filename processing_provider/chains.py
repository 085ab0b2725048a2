"""The ready chains: model files in resources/, offered in the toolbox beside the tools."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsProcessingModelAlgorithm

from ..jobs.folders import RESOURCES


def chain_files() -> list[Path]:
    return sorted(RESOURCES.glob("*.model3"))


def load_chain(file: Path) -> QgsProcessingModelAlgorithm:
    """It has no source file, so the model designer saves a copy and never writes over ours."""
    chain = QgsProcessingModelAlgorithm()
    chain.fromFile(str(file))
    return chain
