"""Turns the libraries' errors into messages that a user can act on."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from ....jobs.addresses import without_secrets
from ....jobs.errors import EngineError, LandweaveError, is_out_of_memory

_TRAINING_PACKAGES = ("torch", "torchvision", "timm", "safetensors", "optuna", "sklearn", "segmentation_models_pytorch")


@contextlib.contextmanager
def errors_explained(tool: str) -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        if error.name not in _TRAINING_PACKAGES:
            raise
        raise EngineError(
            f'{tool} needs {error.name}, which this engine lacks. Run "Set up the engine" with training included, '
            "or install Landweave with its train extra."
        ) from None
    except LandweaveError as error:
        error.args = (without_secrets(str(error)),)  # messages are pasted into bug reports
        raise
    except Exception as error:
        if is_out_of_memory(error):
            raise EngineError(
                "The engine ran out of memory. Close other programs, or try a smaller TILE_SIZE or crop."
            ) from None
        if isinstance(error, OSError):
            raise EngineError(f"A file could not be used ({error}). If the disk is full, free some space.") from None
        raise
