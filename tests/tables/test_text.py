"""Files of words: their layout, stray quotes, TF-IDF and sentence models."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.feature_extraction.text import TfidfVectorizer

from lloydsctl.columns.encoders import sentence_model as sentences
from lloydsctl.columns.encoders.words import terms_of
from lloydsctl.columns.reader import read_frame
from lloydsctl.errors import InputError, LloydsError
from lloydsctl.formats.options import ReadOptions
from lloydsctl.formats.text import delimited

MODEL = "Xenova/all-MiniLM-L6-v2"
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
def test_a_stray_quote_joins_no_rows(read, monkeypatch, block, delimiter, later, warning):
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


@pytest.fixture
def hub(tmp_path, monkeypatch):
    for library in "onnxruntime", "tokenizers":
        pytest.importorskip(library)
    monkeypatch.setattr(sentences, "cache_folder", lambda: tmp_path / "cache")
    return pytest.importorskip("huggingface_hub")


def embedded(texts, model=MODEL):
    return read_frame(
        pd.DataFrame({"text": texts}), options=ReadOptions(text=["text"], encoder=model)
    ).features


def test_the_real_model_from_the_hub_a_folder_and_the_cache(hub, tmp_path, monkeypatch):
    try:
        sentences.load_model(MODEL)
    except LloydsError as error:
        if "cannot download" not in str(error):
            raise
        pytest.skip("needs the model from Hugging Face")
    texts = ["Where is my parcel?", "The package never came", "How do I bake bread?", "word " * 600, ""]
    vectors = embedded(texts)
    assert np.allclose(np.linalg.norm(vectors, axis=1), [1, 1, 1, 1, 0])
    assert vectors[0] @ vectors[1] > 0.3 > vectors[0] @ vectors[2]
    with monkeypatch.context() as patch:
        patch.delattr(sentences.SentenceModel, "_run")
        assert np.array_equal(embedded(texts), vectors)
    shutil.rmtree(tmp_path / "cache")
    (tmp_path / "cache").write_text("not a folder, so nothing can be cached")
    for name in "tokenizer.json", "onnx/model.onnx":
        shutil.copy(hub.try_to_load_from_cache(MODEL, name), tmp_path)
    assert np.allclose(embedded(texts[1:2], str(tmp_path)), vectors[1], atol=1e-6)


def test_with_no_network_the_error_says_how_to_give_a_folder(hub, monkeypatch):
    def offline(*arguments):
        raise hub.utils.LocalEntryNotFoundError("no connection")

    monkeypatch.setattr(hub, "hf_hub_download", offline)
    with pytest.raises(LloydsError, match=r"(?s)cannot download some/model.*Give a folder"):
        embedded(TEXTS, "some/model")


def test_a_faulty_folder_or_a_missing_extra_is_named(hub, tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"has no tokenizer\.json"):
        embedded(TEXTS, str(tmp_path))
    for name in "tokenizer.json", "model.onnx":
        (tmp_path / name).write_text("damaged")
    with pytest.raises(InputError, match="cannot be run as a sentence model"):
        embedded(TEXTS, str(tmp_path))
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    with pytest.raises(InputError, match=r"\[text\]"):
        embedded(TEXTS, "other/model")


def test_telemetry_is_off_before_onnx_runtime_is_loaded(tmp_path):
    (tmp_path / "onnxruntime.py").write_text(
        "import os\nraise SystemExit(os.getenv('ORT_DISABLE_TELEMETRY'))"
    )
    code = "from lloydsctl.columns.encoders.sentences import load_model; load_model('some/model')"
    paths = os.pathsep.join([str(tmp_path), *sys.path])
    environment = {**os.environ, "ORT_DISABLE_TELEMETRY": "0", "PYTHONPATH": paths}
    ran = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert ran.stderr.strip() == "1"
