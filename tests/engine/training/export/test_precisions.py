import dataclasses

import pytest

from landweave import api
from landweave.engine.runtime.model_file import save_model
from landweave.engine.runtime.runtimes import harmless_precisions
from landweave.engine.runtime.sessions import import_openvino
from landweave.engine.training import selection
from landweave.engine.training.budget import Budget
from landweave.engine.training.export import precisions
from landweave.engine.training.export.exported_model import export_model
from landweave.engine.training.fit import fit
from sites import read


@pytest.mark.skipif(not import_openvino(), reason="precisions are tried with OpenVINO, which is for x86")
def test_a_blend_from_few_labels_is_judged_for_int8_by_agreement_alone(
    site, dataset_of, run_of, online, tmp_path, monkeypatch
):
    monkeypatch.setattr(selection, "chosen_weight", lambda scores, entry, groups: 0.5)
    monkeypatch.setattr(precisions, "_FEWEST_TO_COMPARE", 1000)
    run = run_of(dataset_of(images=site.image, labels=site.polygons, classes=site.legend), architecture="auto")
    plan = dataclasses.replace(run.plan, entries=(run.plan.entries[0], run.plan.entries[-1]))  # without the forest
    file = export_model(fit(dataclasses.replace(run, plan=plan, budget=Budget(600, steps=12)))).file
    save_model(file, tmp_path / "blend.onnx")
    card = file.card
    assert card.network.architecture == "blend"
    assert card.int8.mean_iou_loss is None and card.precisions["int8"] > 0.97
    for agreement, harmless in ((0.996, {"fp32", "bf16", "int8"}), (0.99, {"fp32", "bf16"})):
        judged = dataclasses.replace(card, precisions={"int8": agreement, "bf16": 1})
        assert harmless_precisions(judged) == harmless
    job = {"images": site.image, "model": tmp_path / "blend.onnx"}
    fast, exact = (api.classify(**job, precision=each, output=tmp_path / f"{each}.tif") for each in ("int8", "fp32"))
    assert fast["runtime"].endswith("in int8, with the encoder in int8")
    assert (read(fast["output"]) == read(exact["output"])).mean() > 0.99
