import json

import numpy as np
import pytest

from lloydsctl.datasets.cifar10.weights import BUNDLED_WEIGHTS

pytestmark = pytest.mark.vision


@pytest.fixture
def plain(torch):
    """The bundled network as it was trained: nothing folded, and nothing compiled."""
    from safetensors.torch import load_file

    from lloydsctl.datasets.cifar10.inception import inception_small

    model = inception_small()
    model.load_state_dict(load_file(BUNDLED_WEIGHTS))
    return model.eval()


@pytest.fixture
def training(torch):
    from scripts import train_cifar10

    return train_cifar10


@pytest.mark.parametrize(("layer", "features"), [(None, 144), ("in5b", 336), ("in3b.conv3x3.conv", 48)])
def test_features_are_the_plain_networks_on_the_middle_crop(torch, load, plain, images, layer, features):
    from lloydsctl.datasets.cifar10.inception import MEAN, STD

    outputs = []
    plain.get_submodule(layer or "in4d").register_forward_hook(lambda *call: outputs.append(call[2].clone()))
    with torch.no_grad():
        plain(torch.tensor((images[:, 2:30, 2:30] / 255 - MEAN) / STD).permute(0, 3, 1, 2).float())
    found, expected = load("inception_small", layer=layer)[0], outputs[0].mean(dim=(2, 3)).numpy()
    assert found.shape == (4, features)
    assert np.abs(found - expected).max() < 1e-3 * np.abs(expected).max()


def test_a_copy_depends_only_on_its_image_and_number(load):
    three = load("inception_small", copies=3)[0].reshape(4, 3, -1)
    two = load("inception_small", copies=2, images_per_class=1)[0].reshape(2, 2, -1)
    assert np.array_equal(two, three[[0, 2], :2])


def test_hashed_draws_are_uniform_and_unrelated(torch):
    from scipy.stats import kstest

    from lloydsctl.datasets.cifar10.augment import hashed_draws

    drawn = hashed_draws(*np.divmod(np.arange(50_000), 50))
    assert len(np.unique(drawn)) == drawn.size
    assert kstest(drawn.ravel(), "uniform", (-1, 2)).pvalue > 0.01
    neighbours = np.hstack([drawn[:-50], drawn[1:-49], drawn[50:]])
    assert np.abs(np.corrcoef(neighbours.T) - np.eye(9)).max() < 0.02


def test_the_bundled_weights_are_small_and_say_how_they_were_trained(torch):
    from safetensors import safe_open

    with safe_open(BUNDLED_WEIGHTS, "pt") as file:
        assert json.loads(file.metadata()["training"])["test_accuracy"] >= 0.85
        assert file.get_tensor("in4d.conv3x3.conv.weight").dtype == torch.float16
    assert BUNDLED_WEIGHTS.stat().st_size < 4e6


def test_the_bundled_weights_label_real_test_images(torch, training, plain, real_data):
    from lloydsctl.datasets.cifar10.images import load_images

    if not (file := real_data / "cifar10-subset.npz").exists():
        pytest.skip(f"needs {file}")
    images, rows = load_images(real_data, file), np.flatnonzero(np.load(file)["is_test"])[:200]
    run = training.Training(images, 1)
    run.model = plain.to(run.device)
    assert run.accuracy(images._replace(pixels=images.pixels[rows], labels=images.labels[rows])) > 0.75


@pytest.mark.parametrize("side", [7, 14, 28])
def test_the_compiled_convolution_has_torchs_gradients(torch, training, side):
    torch.manual_seed(0)
    given = [
        torch.randn(9, 32, side, side, requires_grad=True),
        torch.randn(48, 32, 3, 3, requires_grad=True),
    ]
    ours, plain = training.Winograd.apply(*given), torch.nn.functional.conv2d(*given, padding=1)
    found, expected = ([out, *torch.autograd.grad((out**2).sum(), given)] for out in (ours, plain))
    for own, other in zip(found, expected, strict=True):
        assert (own - other).abs().max() < 1e-3 * other.abs().max()


def test_training_learns_resumes_and_gives_usable_weights(torch, training, load, tmp_path, monkeypatch):
    from lloydsctl.datasets.cifar10.images import Images
    from lloydsctl.errors import InputError

    labels = np.arange(4) % 2
    pixels = np.random.default_rng(0).integers(0, 50, (4, 32, 32, 3), np.uint8)
    pixels[np.arange(4), :, :, labels] = 255
    images, one_go, resumed = Images(pixels, labels, np.arange(4)), tmp_path / "a.st", tmp_path / "b.st"
    assert training.train(one_go, images, images, 12)["test_accuracy"] == 1
    step, steps = training.Training.step, []

    def stopped_once(self):
        steps.append(self.steps_done)
        if len(steps) == 3:
            raise KeyboardInterrupt
        step(self)

    monkeypatch.setattr(training.Training, "step", stopped_once)
    monkeypatch.setattr(training, "SECONDS_BETWEEN_SAVES", -1)
    with pytest.raises(KeyboardInterrupt):
        training.train(resumed, images, images, 12)
    with pytest.raises(InputError, match="other images or epochs"):
        training.train(resumed, images, images, 13)
    training.train(resumed, images, images, 12)
    assert steps == [0, 1, 2, *range(2, 12)]
    assert resumed.read_bytes() == one_go.read_bytes()
    assert not np.allclose(load("inception_small", weights=resumed)[0], load("inception_small")[0])


def test_a_gpu_gives_the_cpus_features(torch, load, tmp_path, monkeypatch):
    from lloydsctl.datasets.cifar10 import network

    if network.best_device().type == "cpu":
        pytest.skip("needs a GPU")
    on_gpu = load("inception_small", tmp_path / "gpu", copies=3)[0]
    monkeypatch.setattr(network, "best_device", lambda: torch.device("cpu"))
    assert np.abs(load("inception_small", copies=3)[0] - on_gpu).max() < 0.01 * on_gpu.max()
