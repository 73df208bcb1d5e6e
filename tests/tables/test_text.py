"""Files of words: their layout, stray quotes and TF-IDF."""

import numpy as np
import pandas as pd
import pytest
from sklearn.feature_extraction.text import TfidfVectorizer

from lloydsctl.columns.encoders.encoder import TableEncoder
from lloydsctl.columns.encoders.words import terms_of, without_markup
from lloydsctl.columns.reader import read_frame
from lloydsctl.formats.options import ReadOptions
from lloydsctl.formats.text import delimited

TEXTS = [
    "My card has not arrived, after 2 weeks",
    "When will the new card arrive?",
    "What is the exchange rate today",
    "Your exchange rates, it seems, are poor",
    '"Soon," they said of my card',
    "Rates of exchange for 100 euros",
]


def column(table, name):
    return [row[name] for row in table.cells_of(range(table.features.shape[0]))]


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("\n".join(TEXTS), "x0"),
        ("question\n" + "\n".join(TEXTS), "question"),
        (pd.DataFrame({"body": TEXTS}).to_csv(index=False), "body"),
        (pd.DataFrame({"body": TEXTS}).to_csv(), "body"),
        (pd.DataFrame({"body": TEXTS, "topic": list("aabbab")}).to_csv(index=False, sep=";"), "body"),
        ("".join(f"{label}\t{text}\n" for label, text in zip("aabbab", TEXTS, strict=True)), "x1"),
    ],
)
def test_documents_are_found_however_they_are_laid_out(read, content, name):
    table = read(content)
    assert [(each.name, each.role) for each in table.encoder.columns] == [(name, "words")]
    assert column(table, name) == TEXTS


@pytest.mark.parametrize(
    ("header", "names"),
    [("", ["x0", "x1", "x2"]), ("Votes\n\nshape,colour,doors\n", ["shape", "colour", "doors"])],
)
def test_a_table_of_categories_with_or_without_a_header(read, header, names):
    table = read(header + "x,red,5more\nb,blue,2\nx,blue,3\nb,red,5more\n" * 3)
    assert ([each.name for each in table.encoder.columns], len(table.features)) == (names, 12)


@pytest.mark.parametrize("block", [30, 1000])
@pytest.mark.parametrize("delimiter", "\t,")
@pytest.mark.parametrize(("later", "warning"), [("plain", "quote on row 3 "), ('so on"', "rows 3 to 5 ")])
def test_an_unmatched_quote_joins_no_rows(read, monkeypatch, block, delimiter, later, warning):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", block)
    texts = ["one", '"Keep going', "three", later, "five", "six"]
    table = read("".join(f"{a}{delimiter}{b}\n" for a, b in [("t", "a"), *zip(texts, range(6), strict=True)]))
    assert table.features.ravel().tolist() == list(range(6))
    assert column(table, "t") == texts
    assert warning in table.doubts[0]


def test_texts_may_spill_into_columns_with_no_name(read):
    rows = [f"{'ab'[i % 2]},some words on item {i},{'and more' * (i == 250)}\n" for i in range(300)]
    table = read("v1,v2,\n" + "".join(rows))
    assert [(each.name, each.role) for each in table.encoder.columns] == [("v2", "words")]


def test_a_cell_of_several_lines_stays_one(read):
    table = read(
        'text,label\n"Hello, you\nthere",a\nsome more words,b\n' + f"{'long ' * 40_000},a\n", label=1
    )
    assert table.labels.tolist() == ["a", "b", "a"]


@pytest.mark.parametrize(
    "content",
    [
        "```csv\na,b\n1,2\n3,4\n```\n",
        "Here is the table:\r\n\r\n```\r\na,b\r\n1,2\r\n3,4\r\n```\r\nAnything else?\r\n",
        '```json\n[{"a": 1, "b": 2}, {"a": 3, "b": 4}]\n```',
        "| a | b |\n|---|--:|\n| 1 | 2 |\n| 3 | 4 |\n",
        "a,b\n1,2\n3,4\x1a",
    ],
)
def test_a_pasted_table(read, content):
    table = read(content)
    assert (table.feature_names, table.features.tolist()) == (["a", "b"], [[1, 2], [3, 4]])


def test_the_weights_are_scikit_learn_s_and_an_empty_text_is_a_row_of_zeros():
    texts = [*TEXTS, TEXTS[0]]
    expected = TfidfVectorizer(analyzer=terms_of, min_df=2, sublinear_tf=True).fit_transform(texts)
    table = read_frame(pd.DataFrame({"text": [*texts, None]}))
    assert np.allclose(table.features.toarray(), [*expected.toarray(), np.zeros(expected.shape[1])])


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("Arrived, OK?", ["arri", "arrive", "ok"]),
        ("\uff21\uff22 银行卡", ["ab", "银行", "行卡", "银", "行", "卡"]),
        ("カード", ["カー", "ード"]),
        ("บัตร", ["บั", "ัต", "ตร"]),
        ("पानी है", ["पानी", "है"]),
    ],
)
def test_terms_in_any_script(text, terms):
    assert terms_of(text) == terms


MARKED = [
    '<div class="post"><p style="margin:0">{}</p><br/>&nbsp;</div>',
    "{} https://www.example.org/help?utm_source=mail&utm_medium=web",
    "<style>p {{ color: red }}</style><!-- from > the web -->{} www.example.org",
    "&lt;b&gt;{}&lt;/b&gt;&amp;nbsp;",
    "[url=http://example.org]{}[/url]",
    "<a href='x>y' hidden>{}</a>",
]


def test_tags_and_links_change_no_feature():
    marked = pd.DataFrame({"text": [form.format(text) for form in MARKED for text in TEXTS]})
    plain = read_frame(pd.DataFrame({"text": TEXTS * len(MARKED)}), options=ReadOptions(text="text"))
    table = read_frame(marked)
    assert table.feature_names == plain.feature_names
    assert np.array_equal(table.features.toarray(), plain.features.toarray())
    later = read_frame(marked, encoder=TableEncoder.from_state(*plain.encoder.to_state()))
    assert np.array_equal(later.features.toarray(), plain.features.toarray())


@pytest.mark.parametrize(
    "text", ["if x<y and z>w", "a < b > c", "R&D,  &copyright", "I <3 it [sic]", "awww.nice"]
)
def test_what_only_looks_like_markup_stays(text):
    assert without_markup(text) == text


def test_a_link_ends_where_a_script_without_spaces_goes_on():
    assert without_markup("见https://example.org/a银行卡") == "见 银行卡"


def test_a_column_of_only_links_keeps_its_words_and_so_does_an_older_encoder():
    links = pd.DataFrame(
        {"page": ["https://shop.org/hats", "https://shop.org/caps", "https://news.org/hats"]}
    )
    table = read_frame(links, options=ReadOptions(text="page"))
    assert "page:hats" in table.feature_names
    description, arrays = table.encoder.to_state()
    del description["encoded"]["0"]["strips"]
    older = read_frame(links, encoder=TableEncoder.from_state(description, arrays))
    assert np.array_equal(older.features.toarray(), table.features.toarray())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("see www.a.com\N{NO-BREAK SPACE}great hotel", "see great hotel"),
        ("bad <style> but the food was great", "bad but the food was great"),
        ("cut off <style> p { color: red", "cut off"),
    ],
)
def test_words_beside_markup_stay(text, words):
    assert without_markup(text) == words
