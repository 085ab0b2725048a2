import numpy as np
import pytest
import torch
from sklearn.metrics import adjusted_rand_score

from landweave import api
from landweave.engine.estimators.clusters import cluster_head
from landweave.jobs.errors import InputError
from sites import NORTH, RGBN, WEST, imagery_of, patches, read, write_raster


def test_the_head_gives_the_nearest_cluster_and_the_largest_comes_first():
    kinds = np.repeat([0, 1, 2], [100, 300, 200])
    rows = torch.tensor(5 * np.eye(3)[kinds] + np.random.default_rng(0).normal(size=(600, 3)) / 4).half()
    head, members = cluster_head(rows, {"bands": 3}, 3, 0)
    assert members.tolist() == np.array([2, 0, 1])[kinds].tolist()
    assert head({"bands": rows.T[None, :, None]})[0, :, 0].argmax(0).equal(members)


def test_named_clusters_are_labels_and_their_model_finds_them_elsewhere(tmp_path, offline):
    positions, elsewhere = patches(128, 128, 32), patches(128, 128, 32, seed=3)
    image, other = (
        write_raster(tmp_path / f"{at}.tif", imagery_of(each), RGBN) for at, each in enumerate((positions, elsewhere))
    )
    found = api.cluster(images=image, count=3, output=tmp_path / "k.tif", model=tmp_path / "k.onnx")
    clusters = read(found["output"])[0]
    assert [each["name"] for each in found["classes"]] == ["cluster 1", "cluster 2", "cluster 3"]
    assert adjusted_rand_score(positions.ravel(), clusters.ravel()) > 0.9
    of_kind = np.array([np.bincount(clusters[positions == at]).argmax() for at in range(3)])
    again = read(api.classify(images=other, model=found["model"], output=tmp_path / "again.tif")["output"])[0]
    assert (again == of_kind[elsewhere]).mean() > 0.95
    api.describe(model=found["model"], output=tmp_path / "k.html")
    assert "cluster 3" in (tmp_path / "k.html").read_text(encoding="utf-8")

    (tmp_path / "names.csv").write_text("value,name\n{},wet\n{},dry\n{},dry\n".format(*of_kind))
    with api.live(images=image) as live:
        result = live.update(labels=found["output"], classes=tmp_path / "names.csv", output=tmp_path / "named.tif")
    assert [each["name"] for each in result["classes"]] in (["wet", "dry"], ["dry", "wet"])
    assert ((read(result["output"])[0] == of_kind[0]) == (positions == 0)).mean() > 0.95


def test_only_the_extent_is_grouped_and_no_model_is_left_behind(tmp_path, offline):
    values = imagery_of(np.tile(np.repeat([0, 1, 2, 2], 32), (64, 1)))
    image, extent = write_raster(tmp_path / "a.tif", values, RGBN), f"{WEST},{WEST + 60},{NORTH - 64},{NORTH}"
    clusters = read(api.cluster(images=image, count=2, extent=extent, output=tmp_path / "k.tif")["output"])[0]
    assert (clusters.shape, {*clusters[:, 10]}, {*clusters[:, 50]}) in [((64, 60), {1}, {2}), ((64, 60), {2}, {1})]
    assert not list(tmp_path.rglob("*.onnx"))


def test_imagery_of_one_value_has_no_clusters(tmp_path, offline):
    with pytest.raises(InputError, match="the same all over"):
        api.cluster(
            images=write_raster(tmp_path / "a.tif", np.full((3, 64, 64), 9, np.uint8)), output=tmp_path / "k.tif"
        )
