import pytest
import torch
from torch import nn

from landweave.jobs.errors import InputError
from landweave.jobs.tools.learning import NETWORKS
from landweave.models.ddcm import DDCMModule, DDCMOptions
from landweave.models.difd import DensePredictionCell
from landweave.models.network import NetworkSpec, picked
from landweave.models.registry import ARCHITECTURES, Segmenter


def parameters(model):
    return sum(each.numel() for each in model.parameters())


def test_every_architecture_can_be_asked_for():
    assert ("auto", *ARCHITECTURES) == NETWORKS


@pytest.mark.parametrize(
    ("architecture", "bands", "classes", "expected"),
    [
        ("ddcm", 3, 6, 9_992_865),
        ("sharpmask", 6, 18, pytest.approx(11.9e6, rel=0.025)),
        ("refinenet", 6, 18, pytest.approx(69e6, rel=0.025)),
    ],
)
def test_parameter_counts_match_the_papers(architecture, bands, classes, expected):
    with torch.device("meta"):
        assert parameters(Segmenter(NetworkSpec(architecture, (bands,), classes))) == expected


@pytest.mark.parametrize(("bands", "millions"), [(3, 21.1448), (16, 21.1855)])
def test_rscnn_matches_its_paper_in_the_kernels_that_the_paper_counts(bands, millions):
    with torch.device("meta"):
        model = Segmenter(NetworkSpec("rscnn", (bands,), 6))
    kernels = [each for name, each in model.named_modules() if isinstance(each, nn.Conv2d) and "downsample" not in name]
    assert round(sum(each.weight.numel() for each in kernels) / 1e6, 4) == millions
    assert [each.dilation[0] for each in kernels[1:-1]] == [1] * 14 + [2, 1] * 6 + [4, 1] * 3


@pytest.mark.parametrize("architecture", ["difd", "deeplabv3plus"])
def test_taps_that_a_small_crop_never_trains_start_at_zero(architecture):
    model = Segmenter(NetworkSpec(architecture, (3,), 2, "resnet10t", {"width": 16}))
    model(torch.randn(2, 3, 128, 128)).square().mean().backward()
    dilated = [each.weight for each in model.modules() if isinstance(each, nn.Conv2d) and max(each.dilation) > 2]
    untrained = torch.cat([each[:, :, (each.grad == 0).all(0).all(0)].flatten() for each in dilated])
    assert len(untrained) and not untrained.any()


@pytest.mark.parametrize("upsampling", ["upconvt", "shuffle"])
def test_an_untrained_difd_draws_no_checkerboard_on_plain_ground(upsampling):
    model = Segmenter(NetworkSpec("difd", (3, 2), 2, "resnet10t", {"width": 16, "upsampling": upsampling}, 8)).eval()
    with torch.no_grad():
        logits = model(torch.ones(1, 3, 512, 512), torch.ones(1, 2, 64, 64))
    middle = logits[0, :, 248:264, 248:264]
    assert torch.allclose(middle, middle[:, :1, :1], atol=1e-6)


@pytest.mark.parametrize(("options", "strides"), [({"stride": 2}, [2, 2, 2]), ({"dynamic_stride": True}, [2, 3, 6])])
def test_a_ddcm_module_takes_its_rates_groups_and_strides(options, strides):
    module = DDCMModule(8, 4, (1, 2, 5), DDCMOptions(groups=2, **options))
    layers = [block[0] for block in module.blocks]
    assert [(each.in_channels, each.dilation[0], each.groups) for each in layers] == [(8, 1, 2), (12, 2, 2), (16, 5, 2)]
    assert [each.stride[0] for each in layers] == strides
    assert module(torch.zeros(2, 8, 23, 31)).shape == (2, 4, 23, 31)


@pytest.mark.parametrize("bands", [1, 5, 20])
def test_a_thin_ddcm_module_is_exported_with_the_same_values(bands, monkeypatch):
    module, planes = DDCMModule(bands, 3, (1, 2, 3, 5, 7, 9), DDCMOptions()), torch.randn(2, bands, 23, 31)
    module(3 * planes + 1)  # so that its statistics are not neutral
    expected = module.eval()(planes)
    monkeypatch.setattr(torch.onnx, "is_in_onnx_export", lambda: True)
    monkeypatch.setattr(module.merge, "forward", None)
    assert torch.allclose(module(planes), expected, atol=1e-5)


def test_the_dense_prediction_cell_reaches_as_far_as_its_wiring_says():
    planes = torch.randn(1, 2, 81, 81, requires_grad=True)
    DensePredictionCell(2, 4).eval()(planes)[0, :, 40, 40].sum().backward()
    reach = (planes.grad[0].abs().sum(0).nonzero() - 40).abs().max(0).values
    assert reach.tolist() == [1 + 18 + 6, 6 + 21]


@pytest.mark.parametrize("options", [{}, {"slim": True}, {"slim": True, "decoder_stride": 8}])
def test_the_unets_short_cut_to_some_pixels_gives_the_same_logits(options):
    model = Segmenter(NetworkSpec("unet", (5,), 4, options=options)).eval()
    image, pixels = torch.randn(2, 5, 32, 48), torch.arange(32 * 48).flip(0).expand(2, -1)
    assert torch.allclose(model(image, pixels=pixels), picked(model(image), pixels), atol=1e-4)


@pytest.mark.parametrize("encoder", ["no_such_net", "vit_tiny_patch16_224", "hf-hub:a/b"])
def test_an_unusable_encoder_is_refused(encoder):
    with pytest.raises(InputError, match="needs a convolutional timm model"):
        Segmenter(NetworkSpec("unet", (3,), 2, encoder))
