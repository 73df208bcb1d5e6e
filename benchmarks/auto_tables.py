"""The tables on which `auto`'s bundled weights are fitted: the corpus, parts of it, and made-up ones.

`python -m benchmarks.auto_tables` writes them to a folder, with a subfolder for each source.
"""

import shutil
import zlib
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator

from benchmarks import domains
from benchmarks.common import DATA_DIR
from lloydsctl.columns.reader import read_table
from lloydsctl.formats.options import ReadOptions

CORPUS, RESULTS = DATA_DIR / "corpus", Path("results/auto")
TABLES = RESULTS / "tables"
# The corpus has at most 20 classes in a table. These sets give tables with so many classes each.
_MANY_CLASSES = {
    "banking77": (6, 14, 24, 32, 45, 60, 77),
    "isolet": (20, 26),
    "letter": (26,),
    "leaves100": (25, 45, 90),
    "omniglot_small": (40,),
    "orl": (25, 40),
}
_MADE_UP = {"faulty": 50, "flat": 30, "deep": 16, "many": 14, "figures": 24}
_MADE_UP |= {"no-groups": 16, "lone": 14, "rare": 14, "texts": 10}

Groups = tuple[np.ndarray, np.ndarray]  # the points, and each one's group


def _between(random: Generator, low: float, high: float) -> float:
    """Each doubling is as likely as any other."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _groups(random: Generator, k: int) -> np.ndarray:
    rows = min(1500, max(round(_between(random, 120, 2000)), 20 * k))
    shares = np.exp(random.normal(0, random.choice([0, 0.3, 0.8]), k))
    return np.repeat(np.arange(k), 6 + random.multinomial(rows - 6 * k, shares / shares.sum()))


def blobs(random: Generator, k: int, features: int, gap: float) -> Groups:
    """Round or stretched groups. `gap` is the usual distance to the next one, in standard deviations."""
    groups, offered = _groups(random, k), random.normal(size=(4 * k, features))
    centers = offered[:1]
    for choices in offered[4:].reshape(k - 1, 4, features):
        nearest = np.linalg.norm(choices[:, None] - centers, axis=2).min(axis=1)
        centers = np.vstack([centers, choices[nearest.argmax()]])
    between = np.linalg.norm(centers[:, None] - centers, axis=2) + np.diag(np.full(k, np.inf))
    centers *= gap / np.quantile(between.min(axis=1), 0.25)
    noise, stretch = random.normal(size=(len(groups), features)), random.choice([0, 0, 0.4, 0.7])
    if random.random() < 0.2:
        noise /= np.sqrt(random.chisquare(5, (len(groups), 1)) / 4)
    is_shared = random.random() < 0.4
    for group in range(k):
        if not (group and is_shared):
            sides = np.exp(random.normal(0, stretch, features) + random.normal(0, stretch / 2))
            shape = (
                sides[:, None] * np.linalg.qr(random.normal(size=(features, features)))[0] / np.exp(stretch)
            )
        noise[groups == group] = noise[groups == group] @ shape
    return centers[groups] + noise, groups


def figures(random: Generator) -> Groups:
    """Rings, spirals, crescents or waves in the plane, and perhaps a round group beside them."""
    kind, k = random.integers(4), random.choice([2, 2, 3, 3, 4, 5])
    groups = np.arange(random.integers(120, 300) * k) % k
    along = random.random(len(groups))
    if kind == 0:
        points = (random.uniform(0.1, 1) + groups) * np.exp(2j * np.pi * along)
    elif kind == 1:
        turns = 0.3 + np.sqrt(along) * random.uniform(0.5, 1)
        points = k * turns * np.exp(2j * np.pi * (turns + groups / k))
    elif kind == 2:
        points = 2.4 * groups + 1.1j * (groups % 2) + 2 * np.exp(1j * np.pi * (along + groups))
    else:
        points = 6 * along + 1j * (groups + random.uniform(0, 0.8) * np.sin(6 * along))
    if random.random() < 0.3:
        beside = points.real.max() + 3 + [1, 1j] @ random.normal(0, 0.5, (2, len(groups) // k))
        points, groups = np.append(points, beside), np.append(groups, np.full(len(beside), k))
    points = points * np.exp(2j * np.pi * random.random())
    noise = random.normal(0, random.uniform(0.03, 0.14), (len(points), 2))
    return np.column_stack([points.real, points.imag]) + noise, groups


def with_faults(random: Generator, points: np.ndarray) -> pd.DataFrame:
    """Other units for each column, and by chance long tails, idle columns, codes, wild cells and gaps."""
    rows, features = points.shape
    points = (points - points.mean(axis=0)) / points.std(axis=0)
    if random.random() < 0.25:
        points = np.exp(points * random.uniform(0.5, 2))
    if random.random() < 0.25:
        points = np.hstack([points, random.normal(size=(rows, random.integers(1, features + 1)))])
    points = ((points + 4 * (points.min() < 0)) * 10 ** random.uniform(0, 3, points.shape[1])).round(2)
    if random.random() < 0.25:
        points.flat[random.choice(points.size, random.integers(1, 4))] *= 100
    if random.random() < 0.25:
        points[random.random(rows) < random.uniform(0.05, 0.3), random.integers(features)] = np.nan
    frame = pd.DataFrame(points).add_prefix("x")
    for code in range(random.choice([0, 0, 1, 2, 3])):
        values = random.integers(random.choice([2, 2, 3, 4]), size=rows)
        frame[f"code{code}"] = values if random.random() < 0.5 else np.array(["a", "b", "c", "d"])[values]
    return frame


def _table(points: np.ndarray | pd.DataFrame, groups: np.ndarray) -> pd.DataFrame:
    frame = points if isinstance(points, pd.DataFrame) else pd.DataFrame(points).add_prefix("x")
    return frame.assign(label=groups)


def _faulty(random: Generator) -> pd.DataFrame:
    k, features = round(_between(random, 2, 9)), round(_between(random, 3, 16))
    points, groups = blobs(random, k, features, _between(random, 4, 14))
    return _table(with_faults(random, points), groups)


def _clean(
    most_k: float, features: tuple[float, float], least_k: float = 2
) -> Callable[[Generator], pd.DataFrame]:
    def make(random: Generator) -> pd.DataFrame:
        k, width = round(_between(random, least_k, most_k)), round(_between(random, *features))
        return _table(*blobs(random, k, width, _between(random, 3.5, 14) * max(1, width / 10) ** 0.25))

    return make


def _cloud(random: Generator, rows: int, features: int) -> np.ndarray:
    """One Gaussian whose columns all share a factor."""
    factors = random.normal(size=(rows, 2)) * [1, 0.6]
    loadings = np.vstack([random.uniform(0.6, 2, features), random.normal(size=features)])
    return np.asarray(factors @ loadings + random.normal(size=(rows, features)))


def _no_groups(random: Generator) -> pd.DataFrame:
    """Few clusters are the best answer here, and none is right. The labels cut the longest axis roughly."""
    rows, k = round(_between(random, 200, 1500)), random.integers(2, 4)
    points = _cloud(random, rows, round(_between(random, 2, 50)))
    points /= points.std(axis=0)
    groups = (points.mean(axis=1) + random.normal(0, 0.5, rows)).argsort().argsort() * k // rows
    shapes = points, np.exp(points), np.exp(points).round(), np.clip(points + 3, 1, 5).round()
    return _table(shapes[random.integers(len(shapes))], groups)


def _lone(random: Generator) -> pd.DataFrame:
    """One column has the groups, and the others depend only on each other."""
    points, groups = blobs(random, random.integers(2, 5), 1, _between(random, 6, 14))
    return _table(np.hstack([points, _cloud(random, len(groups), random.integers(2, 7))]), groups)


def _rare_category(random: Generator, groups: np.ndarray) -> np.ndarray:
    """A category such as a shop's countries: mostly one value, and others that lean to some groups."""
    groups = np.unique(groups, return_inverse=True)[1]
    shares = np.clip(random.uniform(0.05, 0.2) * random.lognormal(0, 0.7, groups.max() + 1), 0, 0.4)
    values = np.minimum(random.zipf(1.6, len(groups)), 25) * (random.random(len(groups)) < shares[groups])
    return np.char.add("place ", values.astype(str))


def _rare(random: Generator) -> pd.DataFrame:
    points, groups = blobs(random, random.integers(2, 7), random.integers(2, 7), _between(random, 3, 8))
    points = np.exp(points / points.std(axis=0)) if random.random() < 0.5 else points
    return _table(points, groups).assign(place=_rare_category(random, groups))


def _topic_counts(random: Generator, terms: int, length: float) -> Groups:
    """Rows that draw a few terms each, some from their topic and the rest from all."""
    rows, k = round(_between(random, 600, 5000)), random.integers(2, 8)
    groups = random.choice(k, rows, p=random.dirichlet(np.full(k, 4.0)))
    usual = random.permutation(1 / np.arange(3, terms + 3) ** random.uniform(0.3, 1))
    topics = usual * (random.permutation(terms) % k == np.arange(k)[:, None])
    focus = random.uniform(0.35, 0.8)
    shares = focus * topics / topics.sum(axis=1, keepdims=True) + (1 - focus) * usual / usual.sum()
    # Some rows are far longer than others, and a row tends to repeat its own terms.
    lengths = length * random.lognormal(0, random.uniform(0.3, 1), (rows, 1))
    bursts = random.uniform(0.3, 3)
    return random.poisson(lengths * shares[groups] * random.gamma(bursts, 1 / bursts, (rows, terms))), groups


def _texts(random: Generator) -> pd.DataFrame:
    """Short texts, many of them only a common word or two, as reviews are."""
    counts, groups = _topic_counts(
        random, terms := round(_between(random, 150, 1000)), _between(random, 4, 14)
    )
    words = np.array([f"w{term:03}" for term in range(terms)])
    texts = np.array([" ".join(words.repeat(row)) for row in counts], object)
    is_stock = (random.random(len(texts)) < random.uniform(0, 0.3)) | (texts == "")
    stock = np.minimum(random.zipf(1.5, (is_stock.sum(), 2)), 30)
    texts[is_stock] = [f"s{first} s{second}" for first, second in stock]
    return pd.DataFrame({"text": texts, "label": np.where(is_stock, -1, groups)})


def with_side_columns(table: pd.DataFrame, random: Generator) -> pd.DataFrame:
    """The table with a few columns that have little or nothing to do with it.

    `make bench-auto` tests other kinds of column, so that the weights have not seen those.
    """
    rows, modes = len(table), random.integers(2, 5)
    columns = {
        "side_flag": random.random(rows) < random.uniform(0.1, 0.3),
        "side_place": _rare_category(random, table["label"].to_numpy()),
        "side_amount": random.lognormal(3, 1, rows).round(2),
        "side_stars": random.choice(5, rows, p=random.dirichlet(np.ones(5))),
        "side_modes": random.normal(_between(random, 4, 20) * random.integers(modes, size=rows)).round(2),
    }
    chosen = random.permutation(list(columns))[: random.integers(1, 4)]
    return table.assign(**{name: columns[name] for name in chosen})


def unseen_columns(name: str, rows: int) -> pd.DataFrame:
    """Four unrelated columns for the corpus table `name`, of other kinds than `with_side_columns` adds."""
    random = np.random.default_rng(zlib.crc32(f"{name}/unseen".encode()))
    towns = random.choice([10_000, 30_300, 60_600, 75_200, 94_100], rows, p=[0.3, 0.1, 0.25, 0.1, 0.25])
    columns = {
        "newsletter": random.choice(["yes", "no"], rows),
        "sales_region": random.choice(["north", "south", "east", "west"], rows),
        "postal": towns + random.integers(99, size=rows),
        "years": random.integers(18, 80, rows),
    }
    return pd.DataFrame(columns)


KINDS: dict[str, Callable[[Generator], pd.DataFrame]] = {
    "faulty": _faulty,
    "flat": _clean(20, (1.2, 3.4)),
    "deep": _clean(20, (4, 100)),
    "many": _clean(100, (2, 100), least_k=16),
    "figures": lambda random: _table(*figures(random)),
    "no-groups": _no_groups,
    "lone": _lone,
    "rare": _rare,
    "texts": _texts,
}


def part_of(table: pd.DataFrame, random: Generator) -> pd.DataFrame:
    """Some of a real table's classes, rows and columns. It shows the same sort of data with another k."""
    classes = table["label"].unique()
    kept = random.permutation(classes)[: round(_between(random, 2, len(classes) + 0.49))]
    shares = table["label"].map(dict(zip(kept, random.uniform(0.35, 1, len(kept)), strict=True)))
    is_small = shares.sum() < 80
    rows = table[shares.notna() if is_small else random.random(len(table)) < shares.astype(float)]
    columns = table.columns.drop("label")
    dropped = random.permutation(columns)[: len(columns) // 4 * (len(columns) > 4)]
    return rows.drop(columns=dropped).head(1500)


def corpus_index() -> pd.DataFrame:
    """Each corpus table's kind, and the peers' adjusted Rand indexes on it."""
    return pd.read_csv(DATA_DIR / "corpus-index.csv", index_col="name")


@cache
def whole_set(name: str) -> pd.DataFrame:
    """One of the benchmarks' data sets, with banking77's questions as one column of MiniLM vectors."""
    if name != "banking77":
        return _table(*domains.rows_and_labels(name))
    if not (path := RESULTS / "banking77.parquet").exists():
        texts, labels = domains.rows_and_labels(name)
        vectors = read_table(texts, options=ReadOptions(encoder=domains.SENTENCE_MODEL)).features
        path.parent.mkdir(parents=True, exist_ok=True)
        pd.DataFrame({"question": list(vectors.astype(np.float32)), "label": labels}).to_parquet(path)
    return pd.read_parquet(path)


def _derived() -> Iterator[tuple[str, Callable[[Generator], pd.DataFrame]]]:
    """The path of each table that is not the corpus's own, and what makes it."""

    def part(name: str, random: Generator) -> pd.DataFrame:
        return part_of(pd.read_parquet(CORPUS / f"{name}.parquet"), random)

    def beside(name: str, random: Generator) -> pd.DataFrame:
        return with_side_columns(pd.read_parquet(CORPUS / f"{name}.parquet"), random)

    def some_classes(name: str, count: int, random: Generator) -> pd.DataFrame:
        table = whole_set(name)
        kept = table["label"].isin(random.permutation(table["label"].unique())[:count])
        return table.iloc[random.permutation(np.flatnonzero(kept))[:1500]]

    for name in corpus_index().query("kind != 'shape' and rows >= 100").index:
        yield f"{name}/part", partial(part, name)
    for name in corpus_index().query("kind == 'table'").index:
        yield f"{name}/side", partial(beside, name)
    for name, counts in _MANY_CLASSES.items():
        yield from ((f"{name}/{count}-classes", partial(some_classes, name, count)) for count in counts)
    # Two to a source, so that a made-up table has less say than a real one.
    for kind, count in _MADE_UP.items():
        yield from ((f"made-up-{kind}-{number // 2}/{number}", KINDS[kind]) for number in range(count))


def write_tables() -> None:
    """Write those that are missing. Each has draws of its own, so none depends on another."""
    for name in corpus_index().index:
        (TABLES / name).mkdir(parents=True, exist_ok=True)
        shutil.copyfile(CORPUS / f"{name}.parquet", TABLES / name / "whole.parquet")
    for name, make in _derived():
        if not (path := TABLES / f"{name}.parquet").exists():
            path.parent.mkdir(exist_ok=True)
            make(np.random.default_rng(zlib.crc32(name.encode()))).to_parquet(path, index=False)


if __name__ == "__main__":
    write_tables()
