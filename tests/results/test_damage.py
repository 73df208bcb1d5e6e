"""A damaged result or model gives the right answer or a clear error, and never another number."""

import json
import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

from lloydsctl.errors import InputError
from lloydsctl.results.format import open_result
from lloydsctl.results.recipe_file import read_model, read_recipe

FIXTURES = Path(__file__).parents[1] / "fixtures"


def refused_flips(path, read, places):
    """Flip one random bit at each place in turn. Returns the share of the damaged files that are refused."""
    content, expected, refused = path.read_bytes(), read(path), 0
    for place, bit in zip(places, np.random.default_rng(0).integers(8, size=len(places)), strict=True):
        damaged = bytearray(content)
        damaged[place] ^= 1 << bit
        path.write_bytes(damaged)
        try:
            assert read(path) == expected, (place, bit)
        except InputError as error:
            assert str(path) in str(error)  # noqa: PT017
            refused += 1
    path.write_bytes(content)
    return refused / len(places)


def whole_result(path):
    file = open_result(path)
    return file.kind, file.provenance, file.table().to_pydict()


def test_flipped_bits_in_a_result(cli):
    cli.ok("grid", "my.yaml")
    path = Path("results/my/grid.parquet")
    size = path.stat().st_size
    assert refused_flips(path, whole_result, [*range(0, size, 11), *range(size - 12, size)]) > 0.98


def test_flipped_bits_in_the_metadata_of_an_older_result(tmp_path):
    path = Path(shutil.copy(FIXTURES / "format-1/written/tune.parquet", tmp_path))
    places = range(path.read_bytes().index(b'{"format_version"'), path.stat().st_size, 13)
    assert refused_flips(path, lambda path: open_result(path).provenance, places) > 0.5


def test_commands_refuse_a_result_whose_best_alpha_has_changed(cli):
    cli.ok("grid", "my.yaml", "--set=grid.alpha=1.25")
    path = Path("results/my/grid.parquet")
    path.write_bytes(path.read_bytes().replace(b'"alpha": 1.25', b'"alpha": 9.25'))
    for command in ["compare"], ["plot"], ["cluster", FIXTURES / "format-1/points.csv", "--params"]:
        assert "do not match their checksum" in cli.refused(*command, "results/my")


def test_a_result_that_a_user_has_filtered_still_opens(cli):
    cli.ok("grid", "my.yaml")
    path = Path("results/my/grid.parquet")
    pq.write_table(pq.read_table(path).slice(0, 2), path)
    assert len(open_result(path).table()) == 2


def rewritten(name, folder, change):
    """A copy of a specimen, after `change` has had its arrays and its description."""
    with np.load(FIXTURES / name) as archive:
        arrays = dict(archive)
    about = json.loads(arrays["lloydsctl"].tobytes())
    change(arrays, about)
    arrays["lloydsctl"] = np.frombuffer(json.dumps(about).encode(), np.uint8)
    np.savez(folder / "changed.npz", **arrays)
    return folder / "changed.npz"


def whole_model(path):
    saved = read_model(path)
    description, of_columns = saved.encoder.to_state()
    arrays = {**saved.model.arrays, **saved.extents.to_arrays(), **of_columns}
    plain = {name: (array.shape, array.tobytes()) for name, array in arrays.items()}
    return saved.model.recipe, saved.numbering, description, plain


def test_flipped_bits_in_a_model(tmp_path):
    def add_nodes(arrays, about):
        """`zipfile` reads a small member whole, and so verifies it by chance."""
        for name in "method.graph.rows", "method.graph.embedding":
            arrays[name] = np.tile(arrays[name], (8, 1))

    path = rewritten("models-2/graph.model", tmp_path, add_nodes)
    content = path.read_bytes()
    header, directory = content.index(b"method.graph.rows"), content.index(b"PK\1\2")
    places = [*range(0, directory, 251), *range(header, header + 140), *range(directory, len(content), 7)]
    # The lengths of the last comments in the directory: a longer one would swallow the members after it.
    last = content.rindex(b"PK\1\2")
    places += [content.rindex(b"PK\1\2", 0, last) + 33, last + 33]
    assert refused_flips(path, whole_model, places) > 0.4


def array(name, change):
    return lambda arrays, about: arrays.update({name: change(arrays[name])})


def setting(**changes):
    return lambda arrays, about: about["settings"].update(changes)


IMPOSSIBLE = [
    ("general", array("method.scale.deviation", np.zeros_like), "scale.deviation holds 0"),
    ("general", array("method.scale.deviation", np.negative), "scale.deviation holds -"),
    ("general", array("method.scale.mean", lambda mean: mean[:1]), "an entry for each"),
    ("general", array("method.centers.exponent", lambda _: np.array(5000)), "exponent of 5000"),
    ("general", array("method.centers.positions", lambda own: np.full_like(own, np.inf)), "not finite"),
    ("general", array("extents.reaches", np.negative), "reaches holds -"),
    ("general", array("extents.scaling.extent", np.zeros_like), "extent holds 0"),
    ("general", setting(scale="none"), "disagree about the scale"),
    ("general", setting(scale="unit"), "disagree about the scale"),
    ("general", lambda arrays, about: about.update(names=[[7, "lost"]]), "name for cluster 7"),
    ("graph", setting(neighbors=0), "disagree about the graph"),
    ("soft", setting(covariance="none"), "disagree about the"),
    ("map", setting(map="none"), "disagree about the map"),
    ("edited", array("split0.centers.exponent", lambda _: np.array(-5000)), "exponent of -5000"),
    ("edited", lambda arrays, about: about["splits"][0]["parts"].append(-1), "a split does not fit"),
]


@pytest.mark.parametrize(("name", "change", "words"), IMPOSSIBLE, ids=[case[2] for case in IMPOSSIBLE])
def test_a_model_that_no_fit_could_give_is_refused(tmp_path, name, change, words):
    with pytest.raises(InputError, match=rf"changed.npz: the file is damaged \(.*{words}"):
        read_model(rewritten(f"models-2/{name}.model", tmp_path, change))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (setting(map="none"), "disagree about the map"),
        (array("method.map.origin", lambda origin: origin + np.inf), "not finite"),
        (array("columns.positions", np.negative), "positions do not fit"),
    ],
)
def test_a_recipe_that_no_fit_could_give_is_refused(tmp_path, change, words):
    with pytest.raises(InputError, match=words):
        read_recipe(rewritten("format-1/learned/recipe.npz", tmp_path, change))
