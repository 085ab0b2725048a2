"""Fetches published weights from the model hub, unless they are in its cache or in the Landweave folder."""

from __future__ import annotations

import os

from ..jobs.folders import home

_WEIGHTS_FILE = "model.safetensors"  # the hub's other format is a pickle


def published_weights(repository: str, revision: str | None = None) -> str:
    brought = home() / "weights" / f"{repository.rpartition('/')[2]}.safetensors"
    if brought.is_file():
        return str(brought)
    import huggingface_hub.constants

    huggingface_hub.constants.HF_HUB_DISABLE_TELEMETRY = True
    # Some Windows systems accept a link and never make it, and a cache of links cannot be copied.
    huggingface_hub.constants.HF_HUB_DISABLE_SYMLINKS = True
    cached = huggingface_hub.try_to_load_from_cache(repository, _WEIGHTS_FILE, revision=revision)
    if isinstance(cached, str):
        return cached
    if not os.environ.get("HF_HUB_OFFLINE"):
        # One request, which fails at once where the download's own retries would eat the time budget.
        huggingface_hub.get_hf_file_metadata(huggingface_hub.hf_hub_url(repository, _WEIGHTS_FILE), timeout=10)
    return str(huggingface_hub.hf_hub_download(repository, _WEIGHTS_FILE, revision=revision))


def reason_of(error: Exception) -> str:
    return f"{type(error).__name__}: {(str(error).strip().splitlines() or [''])[0][:160]}"
