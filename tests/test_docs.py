import json
import re
import runpy
import shutil

import numpy as np
import pyogrio
from seasons import days_of, make_farm, write_scenes

from manual import block_in, run_as_in_the_manual
from sites import ROOT, VALUES, box, patches, read, write_map, write_raster, write_vector


def test_the_commands_and_the_python_in_the_manual_run(site, tmp_path, monkeypatch):
    for part in ("train", "test"):
        (tmp_path / part).mkdir()
        shutil.copy(site.image, tmp_path / part / "town_ortho.tif")
        shutil.copy(site.labels, tmp_path / part / "town_labels.tif")
        write_raster(tmp_path / part / "town_height.tif", np.float32(site.truth == 10), ["ndsm"])
    shutil.copy(site.legend, tmp_path / "classes.csv")
    printed = run_as_in_the_manual(
        "batches.md", "landweave train", tmp_path, shortened=("--minutes 10", "--architecture forest")
    )
    assert json.loads(printed.splitlines()[-1])["overall_accuracy"] > 0.99
    monkeypatch.chdir(tmp_path)
    (tmp_path / "example.py").write_text(block_in("batches.md", "api.classify", "python"))
    assert (read(runpy.run_path("example.py")["result"]["output"]) == read("town.tif")).all()
    (tmp_path / "live.py").write_text(block_in("batches.md", "api.live", "python"))
    assert (read(runpy.run_path("live.py")["result"]["output"]) == site.truth).mean() > 0.95


def test_every_link_and_picture_in_the_docs_leads_somewhere():
    for page in (*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")):
        for target, heading in re.findall(r"]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            file = page.parent / target if target else page
            assert file.exists(), f"{page.name} links to {target}"
            if heading:
                assert re.search(rf"(?im)^#+ {heading.replace('-', '[^a-z]+')}$", file.read_text(encoding="utf-8")), (
                    heading
                )


def test_the_commands_for_corrections_zones_and_change_run(site, tmp_path):
    for name in ("map", "map_2020", "map_2024"):
        write_map(tmp_path / f"{name}.tif", patches(128, 128))
    for name in ("2020", "2024"):
        shutil.copy(site.image, tmp_path / f"{name}.tif")
    write_vector(tmp_path / "edits.gpkg", [box(0, 0, 128, 128)], **{"class": ["town"], "was": ["water"]})
    write_vector(tmp_path / "units.gpkg", [box(0, 0, 128, 128)], name=["all"])
    for page, tool in (("delivering", "correct"), ("delivering", "zones"), ("change", "change"), ("change", "detect")):
        run_as_in_the_manual(f"{page}.md", f"landweave {tool}", tmp_path)
    assert pyogrio.raw.read(tmp_path / "areas.xlsx", layer="areas")[3][2].tolist() == ["forest", "town"]
    assert (read(tmp_path / "change.tif")[0] == 1001 * site.truth).all()
    assert not read(tmp_path / "changed.tif").any()


def test_the_commands_for_a_season_run(tmp_path):
    positions, images, _ = make_farm(tmp_path)
    shutil.move(images, tmp_path / "scenes_2023")
    write_scenes(tmp_path / "scenes_2024", positions, days_of(2024))
    run_as_in_the_manual("seasons.md", "landweave train", tmp_path, shortened=("--minutes 2", "--architecture quick"))
    assert (read(tmp_path / "crops_2024.tif")[0] == VALUES[positions]).mean() > 0.97
