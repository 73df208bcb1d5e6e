import hashlib

import numpy as np
import pytest

from lloydsctl.errors import InputError, LloydsError

pytestmark = pytest.mark.vision

HUB_RESNET = "timm/resnet18.a1_in1k"


@pytest.fixture(scope="module")
def googlenet(torch, torchvision):
    """As torchvision builds it for its published weights, but with random ones."""
    torch.manual_seed(0)
    model = torchvision.models.googlenet(transform_input=True, aux_logits=True, init_weights=False)
    for module in model.modules():
        if isinstance(module, torch.nn.Conv2d):  # the default scale lets the input fade to nothing
            torch.nn.init.kaiming_normal_(module.weight)
    return model.eval()


@pytest.fixture(scope="module")
def googlenet_file(torch, googlenet, tmp_path_factory):
    file = tmp_path_factory.mktemp("weights") / "googlenet.pth"
    torch.save(googlenet.state_dict(), file, _use_new_zipfile_serialization=False)
    return file


@pytest.fixture(scope="module")
def resnet_file(torch, torchvision, tmp_path_factory):
    torch.manual_seed(0)
    file = tmp_path_factory.mktemp("weights") / "resnet18.pth"
    torch.save({"state_dict": torchvision.models.resnet18(num_classes=10).state_dict()}, file)
    return file


@pytest.fixture
def whole_forward(torch, torchvision, images):
    def layer_output(model, layer):
        preset = torchvision.models.GoogLeNet_Weights.IMAGENET1K_V1.transforms(resize_size=224)
        outputs = []
        with layer.register_forward_hook(lambda *call: outputs.append(call[2].clone())), torch.no_grad():
            model(preset(torch.from_numpy(images).permute(0, 3, 1, 2) / 255))
        return outputs[0].mean(dim=(2, 3)).numpy()

    return layer_output


def test_googlenet_matches_its_own_forward_pass(load, googlenet, googlenet_file, whole_forward, monkeypatch):
    features, labels, _ = load("googlenet", weights=googlenet_file)
    assert (features.shape, features.dtype, labels.tolist()) == ((4, 528), np.float32, [0, 0, 1, 1])
    assert np.allclose(features, whole_forward(googlenet, googlenet.inception4d), rtol=1e-3, atol=1e-3)
    monkeypatch.setattr(googlenet, "transform_input", False)
    assert not np.allclose(features, whole_forward(googlenet, googlenet.inception4d), rtol=1e-2, atol=1e-2)


def test_later_layers_are_not_run(torch, googlenet_file, tmp_path):
    from lloydsctl.datasets.cifar10.network import load_network

    network = load_network(tmp_path, "googlenet", "inception4d", googlenet_file)
    network.model.inception4e.register_forward_pre_hook(lambda *call: pytest.fail("ran on"))
    assert network.features(torch.zeros(1, 3, 224, 224)).shape == (1, 528)


def test_missing_default_weights_say_where_to_put_them(load):
    with pytest.raises(LloydsError, match=r"put it at .*weights.googlenet-1378be20\.pth"):
        load("googlenet")


def test_default_weights_come_from_torchs_cache(load, torchvision, googlenet_file, tmp_path, monkeypatch):
    content = googlenet_file.read_bytes()
    name = f"googlenet-{hashlib.sha256(content).hexdigest()[:8]}.pth"
    (tmp_path / "torch/hub/checkpoints").mkdir(parents=True)
    (tmp_path / "torch/hub/checkpoints" / name).write_bytes(content)
    published = torchvision.models.GoogLeNet_Weights.IMAGENET1K_V1.value
    monkeypatch.setattr(published, "url", f"http://127.0.0.1/{name}")
    assert np.array_equal(load("googlenet")[0], load("googlenet", weights=googlenet_file)[0])


def test_the_real_resnet_by_its_hub_name(load, torchvision, whole_forward):
    from huggingface_hub import hf_hub_download
    from safetensors.torch import load_file

    features, _, _ = load("resnet18", layer="layer3", weights=HUB_RESNET)
    model = torchvision.models.resnet18().eval()
    model.load_state_dict(load_file(hf_hub_download(HUB_RESNET, "model.safetensors")))
    assert features.shape == (4, 256)
    assert np.allclose(features, whole_forward(model, model.layer3), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("backbone", ["resnet18", "inception_small"])
def test_a_row_is_the_same_whatever_is_extracted_with_it(load, resnet_file, tmp_path, backbone):
    options = {"layer": "layer1", "weights": resnet_file} if backbone == "resnet18" else {}
    one_go, labels, _ = load(backbone, tmp_path / "one-go", copies=5, **options)
    assert labels.tolist() == [0] * 10 + [1] * 10
    assert len(np.unique(one_go, axis=0)) == 20
    rows = load(backbone, copies=5, lazily=True, **options)[0]
    for wanted in [17], [3, 19, 4], range(20):
        assert np.array_equal(rows.take(np.array(wanted)), one_go[wanted])


def test_each_setting_has_its_own_fingerprint(load, resnet_file):
    changes = [{}, {"layer": "bn1"}, {"copies": 2}, {"images_per_class": 1}, {"weights": HUB_RESNET}]
    options = {"layer": "conv1", "weights": resnet_file}
    assert len({load("resnet18", **options | change)[2] for change in changes}) == len(changes)


@pytest.mark.parametrize("shape", [(2, 7), (2, 5, 7), (2, 7, 3, 3), (2, 3, 3, 7)])
def test_pooling_leaves_the_channels(torch, shape):
    from lloydsctl.datasets.cifar10.network import _average_over_space

    assert _average_over_space(torch.ones(shape)).shape == (2, 7)


@pytest.mark.parametrize(
    ("backbone", "layer", "message"),
    [
        ("resnet-18", None, "Did you mean resnet18"),
        ("googlenet", "in4d", "Did you mean inception4d"),
        ("resnet18", "inception4d", "main layers are conv1, .*layer4"),
        ("resnet34", None, "does not fit the backbone resnet34: it lacks layer1.2"),
        ("resnet50", None, "does not fit the backbone resnet50: size mismatch"),
        ("googlenet", None, "does not fit"),
    ],
)
def test_a_wrong_network_is_refused(load, resnet_file, backbone, layer, message):
    with pytest.raises(InputError, match=message):
        load(backbone, layer=layer, weights=resnet_file)


def test_a_training_only_head_is_no_layer(load, googlenet_file):
    with pytest.raises(InputError, match="has no layer 'aux1'"):
        load("googlenet", layer="aux1", weights=googlenet_file)


def test_bad_weight_files_are_refused(load, torch, resnet_file, tmp_path):
    file = tmp_path / "weights.pth"
    with pytest.raises(InputError, match="neither a file nor"):
        load("resnet18", weights="models/missing.pth")
    for content in (torch.nn.Linear(1, 1), [1, 2], {"epoch": 3}):
        torch.save(content, file)
        with pytest.raises(InputError, match="not a file of weights"):
            load("resnet18", weights=file)
    file.write_bytes(resnet_file.read_bytes()[:1000])
    with pytest.raises(InputError, match="not a file of weights"):
        load("resnet18", weights=file)
    state = torch.load(resnet_file, weights_only=True)["state_dict"]
    torch.save(state | {"extra.weight": torch.ones(1)}, file)
    with pytest.raises(InputError, match=r"extra\.weight belongs to no layer"):
        load("resnet18", weights=file)
    torch.save(state | {"conv1.weight": state["conv1.weight"] * torch.nan}, file)
    with pytest.raises(InputError, match="NaN"):
        load("resnet18", layer="conv1", weights=file)
