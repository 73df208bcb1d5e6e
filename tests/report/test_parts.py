import numpy as np
import pytest

from lloydsctl.clustering.report import charts
from lloydsctl.clustering.report.charts import _label_places
from lloydsctl.clustering.report.evidence import best_overlaps
from lloydsctl.clustering.report.profiles import MOST_CLUSTERS
from lloydsctl.clustering.report.row_samples import GroupedRows
from lloydsctl.clustering.report.text import percent, printable, quantity
from lloydsctl.clustering.report.traits import image_side, number_traits, without_fills
from lloydsctl.formats.times import DATE


@pytest.mark.parametrize("seed", range(5))
def test_overlaps_are_those_of_sets(seed):
    generator = np.random.default_rng(seed)
    labels, others, weights = generator.integers([[0], [0], [1]], [[4], [6], [5]], (3, 40))
    expected = [
        max(
            weights[(labels == a) & (others == b)].sum() / weights[(labels == a) | (others == b)].sum()
            for b in range(6)
        )
        for a in range(4)
    ]
    assert best_overlaps(labels, others, weights, 5) == pytest.approx([*expected, np.nan], nan_ok=True)


def test_a_sample_keeps_small_groups_and_the_weighted_means():
    generator = np.random.default_rng(0)
    groups = np.repeat([0, 1, 2], [50_000, 3, 20_000])
    weights = generator.integers(0, 2, len(groups)) * 9.0 + 1
    values = (weights + groups)[:, None]
    sample = GroupedRows.whole(groups, weights).about(3000, 10)
    assert len(sample.rows) <= 3000
    assert sample.counts[1] == 3
    for means, side in zip(sample.means(values[sample.rows]), (np.equal, np.not_equal), strict=True):
        expected = [np.average(values[:, 0], weights=weights * side(groups, group)) for group in range(3)]
        assert means[:, 0] == pytest.approx(expected, rel=0.03)


def test_filled_cells_do_not_move_a_median():
    fill = 100 / 3
    values = without_fills(np.array([1, 2, fill, fill, fill, 3, 50, 60, 70]), fill)
    sample = GroupedRows.whole(np.repeat([0, 1], [6, 3]), np.ones(9))
    [(_, trait)] = number_traits("mass", "kg", values, sample, np.array([0]))
    assert (trait.phrase, trait.outside.text, trait.strength) == ("low mass (2 kg)", "60 kg", 1)


def test_a_smooth_curve_is_no_image():
    assert image_side(np.random.default_rng(0).normal(size=(100, 64)).cumsum(axis=1)) == 0


def test_no_two_clusters_look_alike_and_labels_have_room():
    places = _label_places(list(np.random.default_rng(0).uniform(10, 90, (MOST_CLUSTERS, 1, 2))))
    looks = {(style % len(charts.COLORS), style % len(charts.SHAPES)) for style in charts.styles(places)}
    assert len(looks) == MOST_CLUSTERS
    gaps = np.linalg.norm(np.array(places)[:, None] - places, axis=2)
    assert gaps[np.triu_indices(MOST_CLUSTERS, 1)].min() > 3.5


def test_numbers_and_text_as_shown():
    assert quantity(51.50732, 0.02) == "51.5073"
    assert [quantity(2008, 2), quantity(-12345.6, 5000, "€"), quantity(-1e-5, 1)] == ["2008", "-€12,346", "0"]
    assert quantity(19723.4, 100, DATE) == "2024-01-01"
    assert list(map(percent, [0, 0.001, 0.999, 1])) == ["0%", "<1%", ">99%", "100%"]
    assert printable("a\n\u202eb\x00\udc80") == r"a \u202eb\x00\udc80"
    assert printable("x" * 10**6, 5) == "xxxx…"
