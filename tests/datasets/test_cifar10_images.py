import sys

import numpy as np
import pytest

from lloydsctl.datasets.cifar10 import load_cifar10, load_labels
from lloydsctl.errors import InputError, install_hint

IMAGES = np.random.default_rng(0).integers(0, 256, (6, 4, 5, 3), dtype=np.uint8)
LABELS = np.array([7, 7, 7, 2, 7, 2])


@pytest.fixture(autouse=True)
def no_torch(monkeypatch, user_cache):
    monkeypatch.setitem(sys.modules, "torch", None)


@pytest.fixture
def save(tmp_path):
    def save(name="images.npz", **arrays):
        np.savez(tmp_path / name, **{"images": IMAGES, "labels": LABELS} | arrays)
        return tmp_path / name

    return save


def load(path, **changes):
    options = {"backbone": "pixels", "layer": None, "weights": None, "copies": 1, "images_per_class": None}
    return load_cifar10(path.parent, path=path, **options | changes)


def test_pixels_are_the_images_as_they_are(save):
    features, labels, _ = load(save())
    assert features.dtype == np.uint8
    assert not features.flags.writeable
    assert features.tolist() == IMAGES.reshape(6, -1).tolist()
    assert labels.tolist() == LABELS.tolist()


def test_images_per_class_keeps_the_first_of_each(save):
    features, labels, _ = load(save(), images_per_class=3)
    assert features.tolist() == IMAGES[[0, 1, 2, 3, 5]].reshape(5, -1).tolist()
    assert labels.tolist() == [7, 7, 7, 2, 2]


def test_labels_need_no_extraction(save, tmp_path):
    assert load_labels(tmp_path, copies=2, images_per_class=1, path=save()).tolist() == [7, 7, 2, 2]


def test_labels_may_be_text_or_a_column(save):
    assert load(save(labels=np.array(list("aabbcc"))))[1].tolist() == list("aabbcc")
    assert load(save(labels=LABELS[:, None]))[1].tolist() == LABELS.tolist()


def test_the_fingerprint_follows_content_not_names(save):
    fingerprint = load(save())[2]
    assert load(save("moved.npz"), images_per_class=100)[2] == fingerprint
    others = [
        load(save(images=IMAGES ^ 1)),
        load(save(images=IMAGES.reshape(6, 5, 4, 3))),
        load(save(labels=LABELS[::-1])),
        load(save(), images_per_class=2),
    ]
    assert len({fingerprint, *(other[2] for other in others)}) == 5


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"images": IMAGES / 255}, "must be uint8.*not float64"),
        ({"images": IMAGES.transpose(0, 3, 1, 2)}, r"shape \(6, 3, 4, 5\)"),
        ({"images": IMAGES[:0]}, r"shape \(0,"),
        ({"labels": LABELS[:5]}, "6 images, but"),
        ({"labels": LABELS / 2}, "integers or text"),
        ({"labels": LABELS.astype(object)}, "plain arrays"),
    ],
)
def test_bad_arrays_are_refused(save, arrays, message):
    with pytest.raises(InputError, match=message):
        load(save(**arrays))


def test_bad_files_are_refused(save, tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*missing\.npz"):
        load(tmp_path / "missing.npz")
    np.savez(tmp_path / "other.npz", x=IMAGES)
    with pytest.raises(InputError, match=r"images and labels, but it holds \['x'\]"):
        load(tmp_path / "other.npz")
    file = save()
    file.write_bytes(file.read_bytes()[:100])
    with pytest.raises(InputError, match=r"not an \.npz file"):
        load(file)


def test_pixels_take_no_layer(save):
    with pytest.raises(InputError, match="no network"):
        load(save(), layer="layer3")


def test_all_else_says_how_to_install_the_extra(save, tmp_path):
    for attempt in (
        lambda: load(save(), backbone="googlenet"),
        lambda: load(save(), copies=2),
        lambda: load_labels(tmp_path, copies=1, images_per_class=None, path=None),
    ):
        with pytest.raises(InputError) as failure:
            attempt()
        assert install_hint("vision") in str(failure.value)
