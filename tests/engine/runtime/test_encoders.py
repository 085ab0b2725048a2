"""The frozen encoder: against timm's, in int8, and shared by the live map, training and mapping."""

import numpy as np
import onnx
import pytest
import shapely
import timm
import torch
from safetensors.torch import load_file

from landweave import api
from landweave.engine.extraction import encoding
from landweave.engine.runtime import encoders
from landweave.engine.runtime.graph_parts import digest_of
from landweave.engine.runtime.model_file import open_model
from landweave.engine.runtime.processor import onnx_runtime, stored_runtime
from landweave.models.devices import CPU
from landweave.models.extractors import vit
from landweave.models.extractors.encoders import ENCODERS
from landweave.models.published import published_weights
from sites import RGBN, VALUES, imagery_of, north_up, patches, read, texture, write_raster, write_vector

TIMMS_NAMES = {
    "embeddings.cls_token": "cls_token",
    "embeddings.position_embeddings": "pos_embed",
    "embeddings.patch_embeddings.projection": "patch_embed.proj",
    "encoder.layer": "blocks",
    "attention.output.dense": "attn.proj",
    "attention.attention.query": "attn.qkv",
    "layer_scale": "ls",
    "lambda1": "gamma",
    "layernorm": "norm",
}


def picture_of(height, width):
    planes = np.float32([texture(height, width, seed) for seed in range(3)])
    return (planes - planes.mean()) / planes.std()


def likeness(tokens, expected):
    return torch.cosine_similarity(torch.as_tensor(tokens).float(), expected, 0).mean()


def transformer_named(name):
    return vit.Transformer(ENCODERS[name], published_weights(ENCODERS[name].repository, ENCODERS[name].revision))


@pytest.mark.parametrize("name", ENCODERS)
def test_it_is_timms_but_for_its_rounded_weights(online, name, monkeypatch):
    stored, state = load_file(published_weights(ENCODERS[name].repository, ENCODERS[name].revision)), {}
    for key, tensor in stored.items():
        if ".query." in key:
            tensor = torch.cat([stored[key.replace("query", part)] for part in ("query", "key", "value")])
        for theirs, ours in TIMMS_NAMES.items():
            key = key.replace(theirs, ours)
        state[key] = tensor
    peer = timm.create_model(f"vit_{name.removeprefix('dinov2-')}_patch14_dinov2", dynamic_img_size=True).eval()
    peer.load_state_dict({key: state[key] for key in peer.state_dict()})
    image = torch.from_numpy(picture_of(518, 518))[None]  # its own size, as timm resizes its places otherwise
    with torch.no_grad():
        expected = peer.forward_features(image)[0, 1:].T.unflatten(1, (37, 37))
    assert likeness(transformer_named(name)(image, 14)[0], expected) > 0.995

    def unrounded(weights, biases):
        layer = torch.nn.Linear(*weights.shape[::-1])
        layer.load_state_dict({"weight": weights, "bias": biases})
        return layer

    monkeypatch.setattr(vit, "_RoundedLinear", unrounded)
    assert torch.allclose(transformer_named(name)(image, 14)[0], expected, atol=5e-3)


@pytest.mark.parametrize("with_vnni", [True, False])
def test_in_int8_each_runtime_gives_nearly_torchs_tokens(online, with_vnni, monkeypatch, tmp_path):
    monkeypatch.setenv("LANDWEAVE_HOME", str(tmp_path))
    monkeypatch.setattr(encoders, "openvino_multiplies_int8_fast", lambda: with_vnni)
    extractor, picture = vit.Tokens(transformer_named("dinov2-small"), range(3), 24, 512), picture_of(200, 300)
    expected = extractor(torch.from_numpy(picture)[None])["tokens24"][0]
    source = encoding.token_source(extractor, CPU)
    assert 0.98 < likeness(source.tokens(picture), expected) < 0.9999
    assert np.isfinite(source.tokens(0 * picture)).all()


@pytest.fixture(scope="module", params=[1, 0.05], ids=["as it is", "reduced"])
def scene(request, tmp_path_factory, online):
    """Of several tiles, and off the lattice of the texture's cells."""
    folder, pixel_m = tmp_path_factory.mktemp("scene"), request.param
    side = 32 if pixel_m == 1 else 128
    positions, place = patches(17 * side + 5, 9 * side, side), north_up(pixel_m, 500_000 + 3 * pixel_m)
    corners = [(row, col) for row in range(0, 17 * side, 4 * side) for col in range(0, 9 * side, 4 * side)]
    shapes = [
        shapely.box(*place @ (col + 4, row + side - 4), *place @ (col + side - 4, row + 4)) for row, col in corners
    ]
    return {
        "images": write_raster(folder / "image.tif", imagery_of(positions), RGBN, place),
        "labels": write_vector(folder / "labels.gpkg", shapes, value=[VALUES[positions[each]] for each in corners]),
    }


def test_training_and_mapping_find_the_live_maps_tokens(scene, tmp_path, monkeypatch):
    monkeypatch.setenv("LANDWEAVE_HOME", str(tmp_path / "home"))
    with api.live(images=scene["images"]) as live:
        view = read(live.update(labels=scene["labels"], output=tmp_path / "view.tif")["output"])
    job = {"images": scene["images"], "model": tmp_path / "model.onnx"}
    with monkeypatch.context() as patch:
        patch.setattr(encoders.Encoder, "_encoded", None)
        api.train(**scene, architecture="quick", output=job["model"])
        mapped = read(api.classify(**job, output=tmp_path / "map.tif")["output"])
    assert (mapped == view).mean() > 0.99

    monkeypatch.setenv("LANDWEAVE_HOME", str(tmp_path / "afresh"))
    assert (read(api.classify(**job, output=tmp_path / "again.tif")["output"]) == mapped).mean() > 0.9995
    stored = len([*(tmp_path / "afresh" / "features").iterdir()])
    assert api.classify(**job, precision="fp32", output=tmp_path / "exact.tif")["runtime"].endswith("encoder in fp32")
    assert len([*(tmp_path / "afresh" / "features").iterdir()]) == 2 * stored

    model = open_model(str(job["model"]))
    planes = [np.tile(picture_of(128, 192), (2, 1, 1))[: len(model.card.channels)]]
    apart = onnx_runtime(model, "fp32", encoder_precision="fp32").run(planes)
    assert np.abs(apart - stored_runtime(model).run(planes)).max() < 5e-3


@pytest.mark.parametrize(("device", "fails"), [("auto", False), ("auto", True), ("cpu", False)])
def test_directml_serves_the_live_map_until_it_fails(site, tmp_path, monkeypatch, online, device, fails):
    """The processor's provider stands in for it."""
    asked, session = [], encoding.on_onnx_runtime

    def on_directml(model, provider):
        asked.append(provider)
        return session(onnx.ModelProto() if fails else model)

    monkeypatch.setenv("LANDWEAVE_HOME", str(tmp_path))
    monkeypatch.setitem(encoding.PROVIDERS, "directml", "CPUExecutionProvider")
    monkeypatch.setattr(encoding, "on_onnx_runtime", on_directml)
    with api.live(images=site.image, device=device) as live:
        answer = live.update(labels=site.polygons, classes=site.legend, output=tmp_path / "view.tif")
    assert (len(asked), any("The GPU failed" in each for each in answer["warnings"])) == (device == "auto", fails)
    assert (read(answer["output"]) == site.truth).mean() > 0.85


def test_a_graphs_digest_follows_what_it_computes_and_not_its_names():
    def digest(first="a", operator="Add", value=1):
        text = f"g (float[2] {first}) => (float[2] z) <float w = {{{value}}}> {{ z = {operator}({first}, w) }}"
        graph = onnx.parser.parse_graph(text)
        return digest_of(graph)

    assert digest() == digest(first="b")
    assert len({digest(), digest(operator="Mul"), digest(value=2)}) == 3
