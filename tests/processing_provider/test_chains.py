import pytest
from qgis.core import QgsApplication, QgsRasterLayer

from landweave.processing_provider.chains import chain_files

TEMPORARY = "TEMPORARY_OUTPUT"


def names_in(layer):
    return {each.label for each in layer.renderer().classes()}


def test_every_chain_is_in_the_toolbox_whole():
    algorithms = QgsApplication.processingRegistry().providerById("landweave").algorithms()
    chains = [each for each in algorithms if each.group() == "Ready chains"]
    assert len(chains) == len(chain_files()) == 4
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
