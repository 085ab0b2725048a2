import shutil

import pytest
from qgis.core import QgsApplication, QgsProcessingException, QgsRasterLayer

from landweave.processing_provider.chains import chain_files

TEMPORARY = "TEMPORARY_OUTPUT"


def names_in(layer):
    return {each.label for each in layer.renderer().classes()}


def test_every_chain_is_in_the_toolbox_whole():
    algorithms = QgsApplication.processingRegistry().providerById("landweave").algorithms()
    chains = [each for each in algorithms if each.group() == "Ready chains"]
    assert len(chains) == len(chain_files()) == 6
    assert all(each.validate()[0] and each.parameterDefinition("map") for each in chains)


@pytest.mark.parametrize("chain", ["Map from polygons", "Habitat map from a drone flight"])
def test_a_chain_goes_from_polygons_to_a_styled_map(run, site, project, chain):
    drone = {"RGB": site.rgb, "MULTISPECTRAL": [site.image], "SURFACE": site.surface}
    layers = {"IMAGES": [site.image]} if "polygons" in chain else drone
    run(
        chain,
        load=True,
        **layers,
        LABELS=site.polygons,
        CLASS_FIELD="cover",
        MINUTES=0.05,
        map=TEMPORARY,
        model=TEMPORARY,
    )
    (mapped,) = [each for each in project.mapLayers().values() if isinstance(each, QgsRasterLayer)]
    assert names_in(mapped) == {"water", "forest", "town"}


@pytest.mark.parametrize("given", ["RGB", "MULTISPECTRAL", "RGB SURFACE", "RGB MULTISPECTRAL SURFACE"])
def test_the_drone_chain_uses_whichever_layers_it_is_given(run, site, monkeypatch, given):
    jobs = {}

    def note_job(engine, job, *others):
        """The test above runs this chain in earnest, and training four times more would take long."""
        jobs[job.name] = job
        for path in job.destinations().values():
            shutil.copy(site.surface, path)
        return job.destinations()

    monkeypatch.setattr("landweave.processing_provider.algorithm.run_in_worker", note_job)
    layers = {"RGB": site.rgb, "MULTISPECTRAL": [site.image], "SURFACE": site.surface}
    layers = {name: layers[name] for name in given.split()}
    run("Habitat map from a drone flight", **layers, LABELS=site.polygons, map=TEMPORARY, model=TEMPORARY)
    assert ("terrain" in jobs) == ("SURFACE" in layers)
    assert len(jobs["train"].images) == len(jobs["classify"].images) == len(layers)
    assert jobs["train"].features == ("NDVI",) * ("MULTISPECTRAL" in layers)


def test_the_drone_chain_needs_some_imagery(run, site):
    with pytest.raises(QgsProcessingException, match="Train a model"):
        run("Habitat map from a drone flight", LABELS=site.polygons, map=TEMPORARY, model=TEMPORARY)


def test_a_chain_maps_refines_and_assesses(run, site, tmp_path):
    outputs = {"map": str(tmp_path / "map.tif"), "report": str(tmp_path / "report.html")}
    run(
        "Map, refine and assess",
        IMAGES=[site.image],
        MODEL=site.model,
        MIN_AREA=4,
        REFERENCE=site.polygons,
        CLASS_FIELD="cover",
        **outputs,
    )
    assert names_in(QgsRasterLayer(outputs["map"])) == {"water", "forest", "town"}
    assert "100.0" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_folder_or_a_pattern_serves_as_imagery(run, site, tmp_path):
    inputs = {"LABELS": site.farm, "CLASS_FIELD": "value", "MINUTES": 0.05}
    model = run("Map from polygons", IMAGES=site.scenes, **inputs, map=TEMPORARY, model=TEMPORARY)["model"]
    assert (
        run("classify", IMAGES=[f"{site.scenes}/scene_*.tif"], MODEL=model, OUTPUT=TEMPORARY)["START"] == "2021-03-02"
    )
    with pytest.raises(QgsProcessingException, match="has no file that ends in"):
        run("classify", IMAGES=[str(tmp_path)], MODEL=model, OUTPUT=TEMPORARY)
