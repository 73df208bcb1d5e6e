import numpy as np
import pytest

pytestmark = pytest.mark.vision


def test_a_copy_depends_only_on_its_image_and_number(load, monkeypatch):
    three = load("pixels", copies=3)[0].reshape(4, 3, -1)
    assert three.dtype == np.uint8
    assert len(np.unique(three.reshape(12, -1), axis=0)) == 12
    monkeypatch.setattr("lloydsctl.datasets.cifar10.extract.PIXEL_BATCH", 3)
    two = load("pixels", copies=2, images_per_class=1)[0].reshape(2, 2, -1)
    assert np.array_equal(two, three[[0, 2], :2])


@pytest.mark.parametrize(("height", "width"), [(64, 64), (48, 96)])
def test_the_angle_and_the_crop_are_the_documented_ones(torch, height, width):
    from lloydsctl.datasets.cifar10.augment import rotate_and_crop

    ramp = torch.arange(width, dtype=torch.float32).expand(1, 3, height, width)
    turned = rotate_and_crop(ramp, np.array([[1.0, 0.0, 0.0]]))[0, 0].numpy()
    down, across = (slope[height // 2, width // 2] for slope in np.gradient(turned))
    assert np.degrees(np.arctan2(-down, across)) == pytest.approx(15, abs=0.01)
    assert np.hypot(down, across) == pytest.approx(7 / 8, abs=1e-4)
