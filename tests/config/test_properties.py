"""Whatever is written, the loader gives a config that survives a round trip, or an InputError."""

import json
import math

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from lloydsctl.config.loading import load_config
from lloydsctl.errors import InputError

BASES = [{"kind": "gaussian_grid"}, {"kind": "cifar10"}, {"kind": "table", "path": "t.csv"}]


def dotted_keys(mapping, prefix=""):
    for name, value in mapping.items():
        yield prefix + name
        if isinstance(value, dict):
            yield from dotted_keys(value, f"{prefix}{name}.")


def some(values):
    return st.lists(values, min_size=1, max_size=4, unique=True)


# A fixed alphabet spares hypothesis its slow first scan of Unicode.
texts = st.text("ab01 \t\n\r:,-.[]{}#&*!|>'\"%?~\\/<eé\0\ufeff", max_size=20)
scalars = st.none() | st.booleans() | st.integers() | st.floats() | texts
anything = scalars | st.lists(scalars, max_size=3) | st.dictionaries(st.just("num") | texts, scalars)
valid = st.fixed_dictionaries(
    {
        "dataset": st.sampled_from(BASES),
        "seed": st.integers(0, 2**63 - 1),
        "grid": st.fixed_dictionaries(
            {
                "alpha": some(st.floats(0, math.inf)),
                "beta": some(st.floats(1, math.inf)),
                "trials": some(st.integers(1, 1000)),
            }
        ),
    }
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "my.yaml"


def check_loads_or_refuses(source, **options):
    try:
        config = load_config(source, **options)
    except InputError:
        return
    assert load_config(json.loads(json.dumps(config.resolved(), allow_nan=False))) == config


@given(mapping=valid, dump=st.sampled_from([yaml.safe_dump, json.dumps]))
def test_written_values_come_back_exactly(path, mapping, dump):
    path.write_text(dump(mapping))
    config = load_config(path)
    assert config.seed == mapping["seed"]
    assert {key: list(getattr(config.grid, key)) for key in mapping["grid"]} == mapping["grid"]
    assert load_config(json.loads(json.dumps(config.resolved(), allow_nan=False))) == config


@given(base=st.sampled_from(BASES), value=anything, data=st.data())
def test_any_value_under_any_key(base, value, data):
    mapping = section = load_config({"dataset": base}).resolved()
    *parents, name = data.draw(st.sampled_from(list(dotted_keys(mapping)))).split(".")
    for parent in parents:
        section = section[parent]
    section[name] = value
    check_loads_or_refuses(mapping)


@given(base=st.sampled_from(BASES), typed=texts, data=st.data())
def test_any_text_in_an_override(base, typed, data):
    key = data.draw(st.sampled_from(list(dotted_keys(load_config({"dataset": base}).resolved()))))
    check_loads_or_refuses({"dataset": base}, overrides=[f"{key}={typed}"])


@given(at=st.integers(0, 70), damage=st.binary(max_size=6) | texts.map(str.encode))
def test_any_damage_to_a_file(path, at, damage):
    whole = b"dataset:\n  kind: digits\ngrid:\n  alpha: [0, 2]\n  beta: {stop: 3, num: 2}\n"
    path.write_bytes(whole[:at] + damage + whole[at:])
    check_loads_or_refuses(path)
