"""Which candidates `auto` makes, and how it fits the winner, with the costly steps made up."""

from types import SimpleNamespace as Fake

import numpy as np
import pytest
from scipy import sparse

from lloydsctl.features import Features, Kind
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.selection.auto import candidates, search
from lloydsctl.selection.auto.candidates import Candidate, Sample, sample_and_ks
from lloydsctl.selection.auto.measures import MEASURES, Evidence
from lloydsctl.selection.auto.search import Search, Survey
from lloydsctl.selection.fitting import Fitted

USUAL = [2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20]
ENDINGS = [(0, "none"), (0, "shared"), (0, "own"), (10, "none"), (10, "own"), (5, "none"), (5, "own")]


def table(numbers, rows=40, kind=Kind.CATEGORY, others=0, form=np.asarray):
    values = np.random.default_rng(0).random((rows, numbers))
    if others:
        values = np.hstack([values, np.eye(others)[np.arange(rows) % others]])
    return Features(form(values), np.repeat([Kind.NUMBER, kind], [numbers, others]))


def sample_of(data, has_time=False, **fixed):
    return Sample(data, np.arange(data.values.shape[1]), np.arange(data.values.shape[0]), fixed, 0, has_time)


def clustered(labels):
    return Fitted(None, Fake(labels=np.array(labels)), None)


@pytest.mark.parametrize(
    ("data", "has_time", "sort", "plan"),
    [
        (table(3), False, "flat", "clipped 6, robust 6, none 6"),
        (table(2, others=4), True, "flat", "clipped 6, robust 6, robust correlation 6"),
        (table(4), False, "ordinary", "robust 5, clipped 5, robust correlation 5, range 3, none 3"),
        (table(30), True, "ordinary", "robust 7, clipped 7, robust correlation 7, range 7, none 7"),
        (
            table(3, others=2),
            False,
            "ordinary",
            "robust 5, clipped 5, robust correlation 5, standard 3, none 3",
        ),
        (
            table(40, others=160),
            True,
            "ordinary",
            "robust 7, clipped 7, robust correlation 7, standard 7, none 7",
        ),
        (table(31), False, "wide", "range 40 6, standard 40 5, robust 40 5"),
        (table(200, form=sparse.csr_array), False, "wide", "range 40 6, standard 40 5, robust 40 5"),
        (table(201), False, "wide", "range 40 6, standard 40 5, none 40 5"),
        (table(201, form=sparse.csr_array), False, "wide", "range 40 6, range 20 5"),
        (table(40, others=161), False, "wide", "standard 40 11, robust 40 5"),
        (table(0, kind=Kind.WORD, others=2), False, "wide", "none 100 6, none 20 5"),
    ],
)
def test_each_sort_of_table_has_its_spaces_and_so_many_endings_in_each(data, has_time, sort, plan):
    sample, found = sample_of(data, has_time), []
    for space in sample.spaces:
        endings = [Recipe(**ending) for own, ending in sample.variants if own == space]
        assert {(each.neighbors, each.covariance) for each in endings} == set(
            ENDINGS[: min(len(endings), 6 + (has_time and sort == "ordinary"))]
        )
        found.append(
            " ".join(
                map(
                    str,
                    [space.scale, *space.changed(["column_weights", "components"]).values(), len(endings)],
                )
            )
        )
    assert (sample.sort, ", ".join(found)) == (sort, plan)
    assert sample.is_messy == (sort != "wide" and Kind.CATEGORY in data.kinds)


@pytest.mark.parametrize(
    ("k", "has_time", "fixed", "expected"),
    [
        (8, False, {}, (4, 2, 10, 2)),
        (9, True, {}, (10, 2, 10, 5)),
        (20, False, {"restarts": 1}, (10, 2, 1, 1)),
        (21, False, {}, (10, 4, 10, 2)),
        (21, False, {"seeding": "power"}, (10, 2, 10, 2)),
    ],
)
def test_the_trials_alpha_and_restarts_of_a_candidate(monkeypatch, k, has_time, fixed, expected):
    runs, sample = [], sample_of(table(2), has_time, **fixed)
    monkeypatch.setattr(
        candidates, "fit", lambda _, own, k, *more: runs.append(own) or clustered(np.arange(40) % k)[:2]
    )
    recipe = sample.candidate(sample.spaces[0], {}, k).recipe
    sample.candidate(sample.spaces[0], {"covariance": "own"}, k)
    [start] = runs
    assert (recipe.trials, recipe.alpha, recipe.restarts, start.restarts) == expected


def test_a_clustering_with_fewer_than_k_clusters_is_no_candidate():
    sample = sample_of(Features(np.eye(3).repeat(4, axis=0)))
    assert sample.candidate(sample.spaces[0], {}, 3).k == 3
    assert sample.candidate(sample.spaces[0], {}, 4) is None


@pytest.mark.parametrize(("ks", "counts"), [([20, 21], [18, 4]), ([100], [18]), ([101], [4])])
def test_many_clusters_get_only_means_and_the_graph_of_the_common_space(monkeypatch, ks, counts):
    monkeypatch.setattr(
        Sample,
        "candidate",
        lambda _, space, ending, k: Candidate(Recipe(**space.changed(), **ending), k, None, space),
    )
    sample = sample_of(table(2))
    found = sample.candidates(ks)
    assert found[0].k == ks[-1]
    assert [sum(each.k == k for each in found) for k in ks] == counts
    quick = [(each.recipe.scale, each.recipe.neighbors) for each in found[:4]]
    assert counts[-1] > 4 or quick == [("clipped", 0), ("clipped", 10), ("robust", 0), ("none", 0)]


@pytest.mark.parametrize(
    ("rows", "copies", "most"), [(4, 1, 2), (30, 1, 10), (5, 9, 5), (70, 1, 20), (100, 1, 25)]
)
def test_the_most_clusters_that_a_sample_can_show(rows, copies, most):
    assert sample_of(Features(table(2, rows).values.repeat(copies, axis=0))).most_clusters == most


@pytest.mark.parametrize(
    ("columns", "silhouette", "peak", "last"),
    [
        (2, lambda k: 1 / k, 8, 20),
        (2, lambda k: 1 - abs(k - 28.4) / 100, 28, 49),
        (2, lambda k: k / 200, 120, 120),
        (2, lambda k: 1 if k == 8 else 0.96, 8, 20),
        (31, lambda k: 1 if k == 8 else 0.96 if k < 32 else 0.94, 8, 49),
    ],
)
def test_the_finest_k_is_sought_two_steps_past_the_last_good_one(
    monkeypatch, columns, silhouette, peak, last
):
    asked = []
    monkeypatch.setattr(Sample, "candidate", lambda _, space, ending, k: Fake(labels=np.full(40, k)))
    monkeypatch.setattr(
        candidates, "center_silhouette", lambda _, own: asked.append(own[0]) or silhouette(own[0])
    )
    assert sample_of(table(columns)).finest_k(8, 120) == (peak, silhouette(peak))
    assert max(asked) == last


@pytest.mark.parametrize(
    ("k", "named", "rows"),
    [(20, 0, 1500), (21, 100, 1500), (70, 0, 1750), (200, 0, 4000), (2100, 0, 4200), (2, 900, 1650)],
)
def test_the_sample_grows_with_k_and_at_least_half_of_it_is_not_named(k, named, rows):
    sample, ks = sample_and_ks(table(2, 5000), k, k, np.arange(named), {}, 0)
    assert (ks, len(set(sample.rows)), sample._is_one_small_k) == ([k], rows, k <= 20)


@pytest.mark.parametrize(
    ("columns", "span", "finest", "rows", "spans", "ks"),
    [
        (2, (2, 200), (9, 0.9), 1500, [(8, 150)], sorted([*USUAL, 9])),
        (2, (3, 8), None, 1500, [], USUAL[1:7]),
        (2, (10, 26), (24, 0.9), 1500, [(10, 26)], [*USUAL[7:], 24, 25]),
        (2, (2, 200), (30, 0.9), 1500, [(8, 150)], [*USUAL, 25, 30, 31, 39]),
        (2, (2, 200), (78, 0.9), 1500, [(8, 150)], [*USUAL, 25, 31, 39, 49, 61, 76, 78, 95]),
        (2, (2, 200), (80, 0.45), 1500, [(8, 150)], [*USUAL, 25, 31, 39, 49, 61, 76, 80, 95]),
        (
            2,
            (2, 200),
            (80, 0.46),
            2000,
            [(8, 150), (40, 150)],
            [2, 4, 7, 12, 20, 25, 31, 39, 49, 61, 76, 80, 95],
        ),
        (31, (2, 200), (120, 0.1), 3000, [(8, 150), (60, 150)], [2, 4, 7, 12, 31, 39, 49, 61, 76, 95, 120]),
    ],
)
def test_the_values_of_k_follow_the_finest_clear_clustering(
    monkeypatch, columns, span, finest, rows, spans, ks
):
    asked = []
    monkeypatch.setattr(Sample, "most_clusters", 150)
    monkeypatch.setattr(Sample, "bears_out", lambda *_: True)
    monkeypatch.setattr(Sample, "finest_k", lambda _, *span: asked.append(span) or finest)
    sample, found = sample_and_ks(table(columns, 3000), *span, np.arange(0), {}, 0)
    assert (len(sample.rows), asked, found) == (rows, spans, ks)


def test_many_clusters_are_tried_only_where_they_show():
    random = np.random.default_rng(0)
    noise = random.normal(size=(300, 40))
    groups = 4 * random.normal(size=(30, 40)).repeat(10, axis=0)
    without, with_groups = (
        sample_and_ks(Features(each), 2, 200, np.arange(0), {}, 0)[1] for each in (noise, noise + groups)
    )
    assert (max(without), 30 in with_groups) == (14, True)


def test_counts_are_tried_on_unit_rows():
    counts = np.random.default_rng(0).poisson(0.5, (60, 8)).astype(float)
    assert sample_of(Features(counts)).spaces[0].scale == "unit"
    assert [sample_of(Features(each)).spaces[0].scale for each in (counts + 1, 1.0 * (counts > 0))] == [
        "robust"
    ] * 2


def survey_of(rows, features=2, is_whole=False, k=2, **fixed):
    """A survey of a table of zeros, whose sample is its first four rows, with one candidate."""
    survey, data = object.__new__(Survey), Features(np.broadcast_to(0.0, (rows, features)))
    survey.data, survey.k, survey.seed, survey.max_k, survey._is_whole = data, k, 0, 200, is_whole
    survey.sample, survey._incumbent_fit = (
        Sample(data, np.arange(features), np.arange(4), fixed, 0, False),
        None,
    )
    survey.candidates = [Candidate(Recipe(), 2, np.arange(4) % 2, Recipe())]
    return survey


@pytest.mark.parametrize(
    ("is_whole", "is_alone", "recipe", "rows"),
    [
        (True, False, Recipe(restarts=2), 9),
        (False, True, Recipe(restarts=2), 9),
        (False, False, Recipe(), 9),
        (False, False, Recipe(restarts=2), 4),
        (False, False, Recipe(neighbors=5), 4),
    ],
)
def test_the_incumbent_is_fitted_on_all_rows_only_where_that_is_cheap(
    monkeypatch, is_whole, is_alone, recipe, rows
):
    fitted, survey = [], survey_of(9, is_whole=is_whole)
    monkeypatch.setattr(
        search, "fit_model", lambda data, *_, **__: fitted.append(len(data.values)) or clustered([7, 3] * 2)
    )
    survey.candidates = [] if is_alone else survey.candidates
    survey.candidates.append(survey._incumbent(recipe, 2))
    assert survey.candidates[-1].labels.tolist() == [1, 0, 1, 0]
    survey.fit(len(survey.candidates) - 1)
    assert fitted == ([9] if rows == 9 else [4, 9])


@pytest.mark.parametrize(("chosen", "least", "k"), [(1, 2, 1), (1, 3, 3), (5, 3, 5)])
def test_the_incumbent_chooses_its_own_k_on_the_rows_that_have_weight(monkeypatch, chosen, least, k):
    asked, survey = [], survey_of(9, k=None)
    survey.data = survey.data._replace(weights=np.arange(9))
    monkeypatch.setattr(search, "fit_model", lambda *_: clustered([0] * 9))
    monkeypatch.setattr(
        search,
        "choose_k",
        lambda staging, _, most, seed: (
            asked.append((len(staging.data.values), most)) or Fake(ranking=[chosen, 9])
        ),
    )
    assert (survey._incumbent(Recipe(), least).k, asked) == (k, [(8, 20)])


@pytest.mark.parametrize(
    ("survey", "axes", "restarts", "more"),
    [
        (survey_of(100), {}, 10, 8),
        (survey_of(100_000, 3), {}, 5, 3),
        (survey_of(100_000, 3), {"covariance": "own"}, 10, 3),
        (survey_of(10**6), {}, 1, 1),
        (survey_of(100, is_whole=True), {"neighbors": 5}, 10, 8),
        (survey_of(100), {"neighbors": 5}, 10, 0),
        (survey_of(10**6, trials=4), {}, 10, 0),
        (survey_of(10**6, restarts=10), {}, 10, 0),
    ],
)
def test_larger_tables_get_fewer_restarts_and_attempts(survey, axes, restarts, more):
    found = [(each.trials, each.restarts) for each in survey._attempts(Recipe(trials=4, restarts=10, **axes))]
    assert found == [(4, restarts), *((5 + turn, 1) for turn in range(more))]


@pytest.mark.parametrize(
    ("is_whole", "agreements", "kept", "tries"),
    [(True, [0.94, 0.95], 1, 2), (False, [0.79, 0.8], 1, 2), (False, [0.1, 0.7, 0.7, *[0.2] * 6], 1, 9)],
)
def test_attempts_go_on_until_the_fit_has_the_clusters_that_were_judged(
    monkeypatch, is_whole, agreements, kept, tries
):
    fits, survey = [], survey_of(9, is_whole=is_whole)
    survey.candidates *= 2
    monkeypatch.setattr(search, "fit_model", lambda *_, **__: fits.append(clustered([0] * 9)) or fits[-1])
    monkeypatch.setattr(search, "adjusted_rand_index", lambda *_: agreements[len(fits) - 1])
    assert survey.fit(0) is fits[kept]
    assert len(fits) == tries


def test_runners_up_differ_and_no_k_seems_to_beat_the_winners(monkeypatch):
    survey, ks, asked = survey_of(9, k=None), [3, 4, 5, 5, 6, 7, 8, 30], []
    survey.candidates = [Candidate(Recipe(), k, np.zeros(4, int), Recipe()) for k in ks]
    agreements, measures = np.eye(8), np.outer(np.arange(8), np.equal(MEASURES, "own silhouette"))
    agreements[0, 1], agreements[2, 1], agreements[3, 2] = 0.81, 0.8, 0.9
    survey.evidence = Evidence(False, "flat", ks, measures, agreements, np.arange(8) == 4, None)
    survey.fit = lambda place, name: clustered([place])
    expected = np.array([0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2])
    monkeypatch.setattr(search, "ranked", lambda *_: (np.array([1, 0, *range(2, 8)]), -expected, expected))
    monkeypatch.setattr(search, "shows_clusters", lambda *given: asked.append(given[2:]) or True)
    found = Search(survey, None)
    assert found.scores[:2].tolist() == [-0.8, -0.9]
    assert [each.k for each in found.runners_up()] == [5, 7, 8]
    _, solution, choice = found.fit()
    assert (solution.labels, choice.ranking) == ([1], [4, 3, 5, 6, 7, 8, 30])
    assert choice.scores == pytest.approx([0.8 - 1e-6, 0.8, 0.7, 0.5, 0.4, 0.3, 0.2], abs=1e-9)
    assert (choice.has_clusters, choice.is_at_limit, asked) == (True, False, [(1, 1, False)])
    survey.max_k = 4
    assert found.fit().choice.is_at_limit
    for k, has_clusters in (1, False), (2, True):
        del found.has_clusters
        found.candidates[0] = found.candidates[0]._replace(k=k)
        assert found.fit().choice.has_clusters == has_clusters
    survey.k = 4
    assert found.fit().choice is None
