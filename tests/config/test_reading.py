"""Text means what it looks like, however the file was saved."""

import math

import pytest

from lloydsctl.config import constants
from lloydsctl.errors import InputError

DIGITS = "dataset: {kind: digits}\n"


@pytest.mark.parametrize(
    ("typed", "number"),
    [
        ("1e-6", 1e-6),
        ("inf", math.inf),
        (".inf", math.inf),
        ("Infinity", math.inf),
        ("50_000", 50000),
        ("5e4", 50000),
        (".5", 0.5),
        ("010", 10),
        ("'2'", 2),
        ("!!float 1e-3", 0.001),
    ],
)
def test_numbers_mean_what_they_look_like(load, typed, number):
    assert load(f"{DIGITS}grid:\n  alpha: {typed}").grid.alpha == (number,)


@pytest.mark.parametrize(
    ("typed", "seed"),
    [("010", 10), ("08", 8), ("5e4", 50000), ("50_000", 50000), ("3.0", 3), (str(2**63 - 1), 2**63 - 1)],
)
def test_whole_numbers_are_decimal_and_exact(load, typed, seed):
    loaded = load(f"{DIGITS}seed: {typed}").seed
    assert (loaded, type(loaded)) == (seed, int)


def test_one_value_serves_as_a_list_and_lists_keep_their_order(load):
    config = load(DIGITS + "grid: {alpha: [inf, 0, 2], beta: 3, trials: 4, scale: unit}")
    grid = config.grid
    assert (grid.alpha, grid.beta, grid.trials, grid.scale) == ((math.inf, 0, 2), (3,), (4,), ("unit",))


def test_labels_stay_as_typed(load):
    config = load("dataset: {kind: table, path: t.csv, train_labels: [no, 01, 1, 1.50, null, 2024-01-02]}")
    assert config.dataset.train_labels == ("no", "01", "1", "1.50", "null", "2024-01-02")


def test_only_an_unquoted_integer_is_a_position(load):
    dataset = load("dataset: {kind: table, path: t.csv, label: -1, ignore: [0, '0', id, !!str 7]}").dataset
    assert (dataset.label, dataset.ignore) == (-1, (0, "0", "id", "7"))


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_line_ends_read_the_same(load, refusal, encoding, line_end):
    text = "title: Größe\ndataset:\n  kind: digits\n  k: 3\n"
    saved = text.replace("\n", line_end)
    assert load(saved.encode(encoding)) == load(text)
    assert refusal(saved.replace("3", "x").encode(encoding)).startswith("my.yaml, line 4: dataset.k:")


def test_a_code_page_is_harmless_in_a_comment_and_refused_in_a_value(load, refusal):
    assert load(f"{DIGITS}seed: 4 # Größe".encode("cp1252")).seed == 4
    message = refusal(f"{DIGITS}title: Größe".encode("cp1252"))
    assert message.startswith("my.yaml, line 2: title:")
    assert "save the file as UTF-8" in message


def test_no_break_spaces_from_a_web_page_count_as_spaces(load):
    assert load("dataset:\n\xa0\xa0kind:\xa0digits\n") == load(DIGITS)


def test_aliases_merges_and_document_markers(load):
    config = load(f"---\n{DIGITS}grid: &g {{instances: 8, trials: 2}}\ntune: {{trials: 3, <<: *g}}\n---\n")
    assert (config.tune.instances, config.tune.trials) == (8, (3,))


def test_a_blank_value_asks_for_the_default(load):
    assert load(DIGITS + "seed:\ngrid:\ntune: {alpha: null, beta: ~}") == load(DIGITS)


def test_tags_are_never_executed(refusal, tmp_path):
    message = refusal(f"{DIGITS}name: !!python/object/apply:os.mkdir ['{tmp_path / 'made'}']")
    assert message.startswith("my.yaml, line 2: the YAML tag")
    assert not (tmp_path / "made").exists()


def test_a_huge_file_is_refused(refusal):
    assert "larger than 256 KiB" in refusal(DIGITS + "#" * constants.MAX_CONFIG_BYTES)


def test_alias_expansion_is_limited(refusal):
    levels = [f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 10)}]" for i in range(1, 12)]
    assert "aliases expand to more than 200,000" in refusal("\n".join(["a0: &a0 x", *levels]))


@pytest.mark.parametrize("text", ["a: " + "[" * 5000, "a: &a [*a]", "a: &a {<<: *a}"], ids=range(3))
def test_nesting_is_limited(refusal, text):
    assert "nested more than 20 deep" in refusal(text)


def test_a_markdown_fence_is_named(load):
    with pytest.raises(InputError, match=r"2.*Markdown fence"):
        load("Try this:\n```yaml\ndataset: {kind: digits}\n```\n")
