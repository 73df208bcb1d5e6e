"""Sentence models: a real one, and tiny ones whose vectors can be worked out by hand."""

import json
import os
import shutil
import subprocess
import sys
from functools import partial
from types import SimpleNamespace

import huggingface_hub
import numpy as np
import onnx
import pandas as pd
import pytest
from onnx import TensorProto, helper, numpy_helper

from lloydsctl.columns.encoders import model_files, sentence_model
from lloydsctl.columns.encoders.encoder import TableEncoder
from lloydsctl.columns.reader import read_table
from lloydsctl.errors import InputError, LloydsError
from lloydsctl.formats.options import ReadOptions
from lloydsctl.kernels.runtime.threads import on_cores

MODEL = "Xenova/all-MiniLM-L6-v2"
WORDS = ["[CLS]", "[SEP]", "[UNK]", "a", "b", "c", "query"]
POOLING, PROMPTS = "1_Pooling/config.json", "config_sentence_transformers.json"


def weights(seed=0):
    return np.random.default_rng(seed).normal(size=(len(WORDS), 4)).astype(np.float32)


CLS, SEP, _, A, B, C, QUERY = weights()
TOKENS = np.array([CLS, A, B, SEP])  # of the text "a b"


def tiny(folder, files=(), seed=0, positions=512, pools=False, external=False):
    """A model in which a token's vector is its row of `weights`. With `pools`, it gives their maximum too."""
    (folder / "onnx").mkdir(parents=True, exist_ok=True)
    tokenizer = {
        "version": "1.0",
        "added_tokens": [],
        "pre_tokenizer": {"type": "Whitespace"},
        "post_processor": {"type": "BertProcessing", "cls": ["[CLS]", 0], "sep": ["[SEP]", 1]},
        "model": {
            "type": "WordLevel",
            "vocab": {word: WORDS.index(word) for word in WORDS},
            "unk_token": "[UNK]",
        },
    }
    for name, content in {"tokenizer.json": tokenizer, **dict(files)}.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(json.dumps(content))
    nodes = [
        helper.make_node("Gather", ["weights", "input_ids"], ["words"]),
        helper.make_node("Gather", ["zeros", "position_ids"], ["places"]),
        helper.make_node("Add", ["words", "places"], ["token_embeddings"]),
        helper.make_node("ReduceMax", ["token_embeddings"], ["sentence_embedding"], axes=[1], keepdims=0),
    ]
    inputs = [
        helper.make_tensor_value_info(name, TensorProto.INT64, None) for name in ("input_ids", "position_ids")
    ]
    outputs = [
        helper.make_tensor_value_info(node.output[0], TensorProto.FLOAT, None)
        for node in nodes[2 : 3 + pools]
    ]
    tables = {"weights": weights(seed), "zeros": np.zeros((positions, 4), np.float32)}
    tensors = [numpy_helper.from_array(table, name) for name, table in tables.items()]
    graph = helper.make_graph(nodes, "tiny", inputs, outputs, tensors)
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 13)])
    path = str(folder / "onnx/model.onnx")
    onnx.save(model, path, save_as_external_data=external, location="model.onnx_data", size_threshold=0)
    return str(folder)


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    for module in model_files, sentence_model:
        monkeypatch.setattr(module, "cache_folder", lambda: tmp_path / "cache")
    sentence_model._loaded.cache_clear()


@pytest.fixture
def hub(tmp_path, monkeypatch):
    """A stand-in for a mirror of the hub, which serves the folder `hub` and fails on the files in `down`."""
    state = SimpleNamespace(folder=tmp_path / "hub", down=set())

    def on_disk(model, name):
        return str(path) if (path := tmp_path / "copies" / name).exists() else None

    def download(model, name):
        if name in state.down or not (state.folder / name).exists():
            cause = OSError()
            cause.response = None if name in state.down else SimpleNamespace(status_code=404)
            raise huggingface_hub.utils.LocalEntryNotFoundError("no connection") from cause
        (tmp_path / "copies" / name).parent.mkdir(parents=True, exist_ok=True)
        return shutil.copy(state.folder / name, tmp_path / "copies" / name)

    monkeypatch.setattr(huggingface_hub, "try_to_load_from_cache", on_disk)
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", download)
    return state


def read(texts, model=MODEL, **keywords):
    options = ReadOptions(text=["text"], encoder=model)
    return read_table(pd.DataFrame({"text": texts}), options=options, **keywords)


def embedded(texts, model=MODEL):
    return read(texts, model).features


def unit(vector):
    return pytest.approx(vector / np.linalg.norm(vector), abs=1e-6)


@pytest.mark.parametrize(
    ("config", "expected"),
    [
        ({"pooling_mode_mean_tokens": True, "pooling_mode_cls_token": False}, TOKENS.mean(axis=0)),
        ({"pooling_mode_cls_token": True}, CLS),
        ({"pooling_mode": "cls"}, CLS),
        ({"pooling_mode_max_tokens": True}, TOKENS.max(axis=0)),
        ({"pooling_mode_lasttoken": True}, SEP),
        ({"pooling_mode": "weightedmean"}, CLS + 2 * A + 3 * B + 4 * SEP),
        ({"pooling_mode": ["mean_sqrt_len_tokens", "cls"]}, np.append(TOKENS.sum(axis=0) / 2, CLS)),
    ],
)
def test_tokens_are_pooled_as_the_model_asks(tmp_path, config, expected):
    table = read(["a b"], tiny(tmp_path, {POOLING: config}))
    assert table.features[0] == unit(expected)
    assert "names no pooling" not in table.describe()


def test_a_model_that_names_no_pooling_is_said_to_be_averaged(tmp_path):
    table = read(["a b"], tiny(tmp_path))
    assert table.features[0] == unit(TOKENS.sum(axis=0))
    assert "names no pooling" in table.describe()


DENSE = {"modules.json": [{"path": "2_Dense", "type": "sentence_transformers.models.Dense"}]}


def test_the_network_s_own_sentence_embedding_is_used_wherever_it_stands(tmp_path):
    assert embedded(["a b"], tiny(tmp_path, DENSE, pools=True))[0] == unit(TOKENS.max(axis=0))


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({POOLING: {"pooling_mode": "attention"}}, "'attention' is unknown"),
        ({POOLING: {"pooling_mode_median": True}}, "'pooling_mode_median' is unknown"),
        ({PROMPTS: {"prompts": {}, "default_prompt_name": "query"}}, "cannot be followed"),
        ({"modules.json": [{"path": "pool", "type": "models.Pooling"}]}, "folder of pooling that it lacks"),
        (DENSE, "needs the step 'Dense'"),
    ],
)
def test_what_cannot_be_done_as_asked_is_refused(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        embedded(["a b"], tiny(tmp_path, files))


@pytest.mark.parametrize(("include", "expected"), [(True, CLS + QUERY + A + SEP), (False, A + SEP)])
def test_the_default_prompt_goes_before_each_text(tmp_path, include, expected):
    files = {
        PROMPTS: {"prompts": {"search": "query ", "other": "c "}, "default_prompt_name": "search"},
        POOLING: {"pooling_mode": "mean", "include_prompt": include},
    }
    assert embedded(["a"], tiny(tmp_path, files))[0] == unit(expected)


@pytest.mark.parametrize("positions", [128, 512])
def test_all_of_a_long_text_counts(tmp_path, positions):
    room = min(positions, 256) - 2
    pieces = [CLS + room * word + SEP for word in (A, B)]
    vectors = embedded(["a " * room + "b " * room, "a " * room], tiny(tmp_path, positions=positions))
    assert vectors[0] == unit(sum(piece / np.linalg.norm(piece) for piece in pieces))
    assert vectors[1] == unit(pieces[0])


def test_an_encoder_takes_its_own_model_from_anywhere_and_no_other(tmp_path):
    table = read(["a b"], tiny(tmp_path / "fitted"))
    encoder = TableEncoder.from_state(*table.encoder.to_state())
    assert np.array_equal(read(["a b"], tiny(tmp_path / "moved"), encoder=encoder).features, table.features)
    for other in (
        tiny(tmp_path / "retrained", seed=1),
        tiny(tmp_path / "cls", {POOLING: {"pooling_mode": "cls"}}),
    ):
        with pytest.raises(InputError, match="is not the sentence model that column 'text' was fitted with"):
            read(["a b"], other, encoder=encoder)


def test_an_encoder_with_no_fingerprint_gets_the_vectors_that_it_was_fitted_on(tmp_path):
    prompts = {"prompts": {"search": "query "}, "default_prompt_name": "search"}
    model = tiny(tmp_path, {POOLING: {"pooling_mode": "max"}, PROMPTS: prompts}, pools=True)
    texts = ["a b", "a " * 254 + "b " * 100]
    description, arrays = read(texts, model).encoder.to_state()
    del description["fingerprint"]
    vectors = read(texts, model, encoder=TableEncoder.from_state(description, arrays)).features
    assert list(vectors) == [unit(TOKENS.sum(axis=0)), unit(CLS + 254 * A + SEP)]


def test_the_network_runs_on_the_cores_that_the_command_may_use(tmp_path, monkeypatch):
    def threads():
        return sentence_model.load_model(tiny(tmp_path))._session.get_session_options().intra_op_num_threads

    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert threads() == 1
    with on_cores(3):
        assert threads() == 3


def test_tags_and_links_change_no_vector(tmp_path):
    vectors = embedded(["a b", '<p class="c">a <b>b</b></p> https://c.org/c'], tiny(tmp_path))
    assert np.array_equal(*vectors)


def test_weights_beside_the_network_are_fetched_and_tell_models_apart(hub, tmp_path):
    tiny(hub.folder, external=True)
    assert embedded(["a b"], "some/model")[0] == unit(TOKENS.sum(axis=0))
    other = tiny(tmp_path / "other", seed=1, external=True)
    assert embedded(["a b"], other)[0] == unit(weights(1)[[0, 3, 4, 1]].sum(axis=0))


def test_weights_beside_the_network_may_be_links_into_the_hub_s_cache(tmp_path, monkeypatch):
    snapshot = tmp_path / "models--some--model/snapshots" / ("0" * 40)
    tiny(snapshot, {POOLING: {"pooling_mode": "mean"}, PROMPTS: {}, "modules.json": []}, external=True)
    for number, path in enumerate([path for path in snapshot.rglob("*") if path.is_file()]):
        blob = snapshot.parents[1] / "blobs" / str(number) / "blob"
        blob.parent.mkdir(parents=True)
        path.rename(blob)
        path.symlink_to(os.path.relpath(blob, path.parent))
    find = partial(huggingface_hub.try_to_load_from_cache, cache_dir=tmp_path, revision=snapshot.name)
    monkeypatch.setattr(huggingface_hub, "try_to_load_from_cache", find)
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", None)
    assert embedded(["a b"], "some/model")[0] == unit(TOKENS.sum(axis=0))


def test_a_pooling_file_that_cannot_be_fetched_is_not_guessed(hub):
    tiny(hub.folder, {POOLING: {"pooling_mode": "cls"}})
    hub.down = {POOLING}
    with pytest.raises(LloydsError, match=r"(?s)cannot download some/model.*as a folder"):
        embedded(["a b"], "some/model")
    hub.down = set()
    assert embedded(["a b"], "some/model")[0] == unit(CLS)


def test_a_model_that_was_used_once_works_offline(hub):
    tiny(hub.folder)
    vectors = embedded(["a b"], "some/model")
    sentence_model._loaded.cache_clear()
    hub.down = {POOLING, "tokenizer.json", "onnx/model.onnx"}
    assert np.array_equal(embedded(["a b"], "some/model"), vectors)


def test_the_real_model_from_the_hub_a_folder_and_the_cache(tmp_path, monkeypatch):
    try:
        sentence_model.load_model(MODEL)
    except LloydsError as error:
        if "cannot download" not in str(error):
            raise
        pytest.skip("needs the model from Hugging Face")
    texts = ["Where is my parcel?", "The package never came", "How do I bake bread?", "word " * 600, ""]
    vectors = embedded(texts)
    assert np.allclose(np.linalg.norm(vectors, axis=1), [1, 1, 1, 1, 0])
    assert vectors[0] @ vectors[1] > 0.3 > vectors[0] @ vectors[2]
    with monkeypatch.context() as patch:
        patch.delattr(sentence_model.SentenceModel, "_run")
        assert np.array_equal(embedded(texts), vectors)
    shutil.rmtree(tmp_path / "cache")
    (tmp_path / "cache").write_text("not a folder, so nothing can be cached")
    for name in "tokenizer.json", "onnx/model.onnx":
        shutil.copy(huggingface_hub.try_to_load_from_cache(MODEL, name), tmp_path)
    assert np.allclose(embedded(texts[1:2], str(tmp_path)), vectors[1], atol=1e-6)


def test_a_faulty_folder_or_a_missing_extra_is_named(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"has no 'tokenizer\.json'"):
        embedded(["a"], str(tmp_path))
    for name in "tokenizer.json", "model.onnx":
        (tmp_path / name).write_text("damaged")
    with pytest.raises(InputError, match="cannot be run as a sentence model"):
        embedded(["a"], str(tmp_path))
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    with pytest.raises(InputError, match=r"\[text\]"):
        embedded(["a"], "other/model")


def test_telemetry_is_off_before_onnx_runtime_is_loaded(tmp_path):
    (tmp_path / "onnxruntime.py").write_text(
        "import os\nraise SystemExit(os.getenv('ORT_DISABLE_TELEMETRY'))"
    )
    code = "from lloydsctl.columns.encoders.sentence_model import load_model; load_model('some/model')"
    paths = os.pathsep.join([str(tmp_path), *sys.path])
    environment = {**os.environ, "ORT_DISABLE_TELEMETRY": "0", "PYTHONPATH": paths}
    ran = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert ran.stderr.strip() == "1"
