"""The parts of speed.py and deepness.py that run in QGIS's own Python. Each prints its seconds as its last line."""

import importlib
import os
import sys
import time
from typing import Any

from qgis import core


def deepness(folder: str, image: str, model_file: str, result_file: str, overlap: str = "15") -> float:
    """From the files to the layers in the project, as its Run button goes, with no smoothing and no threshold."""
    import numpy as np

    sys.path.insert(0, os.path.dirname(os.path.abspath(folder)))  # noqa: PTH100, PTH120

    def part(name: str) -> Any:
        return importlib.import_module(f"deepness.{name}")

    channels, overlaps = part("common.channels_mapping"), part("common.processing_overlap")
    processors = part("processing.map_processor.map_processor_segmentation")
    importlib.import_module("onnxruntime"), importlib.import_module("cv2")
    started = time.monotonic()
    layer, model = core.QgsRasterLayer(image), part("processing.models.segmentor").Segmentor(model_file)
    mapping, count = channels.ChannelsMapping(), model.get_number_of_channels()
    mapping.set_image_channels([channels.ImageChannelStandaloneBand(at + 1, str(at)) for at in range(count)])
    mapping.set_number_of_model_inputs_same_as_image_channels()
    settings = part("common.processing_parameters.segmentation_parameters").SegmentationParameters(
        resolution_cm_per_px=100 * layer.rasterUnitsPerPixelX(),
        processed_area_type=part(
            "common.processing_parameters.map_processing_parameters"
        ).ProcessedAreaType.ENTIRE_LAYER,
        tile_size_px=model.get_input_size_in_pixels()[0],
        batch_size=1,
        local_cache=False,
        input_layer_id=layer.id(),
        mask_layer_id=None,
        processing_overlap=overlaps.ProcessingOverlap(
            overlaps.ProcessingOverlapOptions.OVERLAP_IN_PERCENT, percentage=float(overlap)
        ),
        input_channels_mapping=mapping,
        postprocessing_dilate_erode_size=0,
        model=model,
        pixel_classification__probability_threshold=0,
    )
    task = processors.MapProcessorSegmentation(rlayer=layer, vlayer_mask=None, map_canvas=None, params=settings)
    task.finished(task.run())
    seconds = time.monotonic() - started
    np.save(result_file, task.get_result_img()[0] - 1)
    return seconds


def plugin_load() -> float:
    """Beyond what QGIS and Processing have loaded by then."""
    for name in ("qgis.gui", "processing.core.ProcessingConfig"):
        importlib.import_module(name)
    started = time.monotonic()
    PLUGINS.append(importlib.import_module("landweave").classFactory(None))
    PLUGINS[0].initGui()
    importlib.import_module("landweave.processing_provider.window")
    return time.monotonic() - started


def small_job(image: str, model: str) -> float:
    processing = importlib.import_module("processing")
    importlib.import_module("processing.core.Processing").Processing.initialize()
    plugin_load()
    started = time.monotonic()
    processing.runAndLoadResults(
        "landweave:classify", {"IMAGES": image.split(";"), "MODEL": model, "OUTPUT": "TEMPORARY_OUTPUT"}
    )
    return time.monotonic() - started


PLUGINS: list[Any] = []

if __name__ == "__main__":
    application = core.QgsApplication([], True)
    application.initQgis()
    print(f"\n{globals()[sys.argv[1]](*sys.argv[2:])}", flush=True)
    os._exit(0)  # QGIS often crashes while Python takes it apart
