"""The report: one HTML file, with no script and nothing to fetch."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from lloydsctl import __version__
from lloydsctl.clustering.choosing import ClusteredTable
from lloydsctl.clustering.report import charts, evidence
from lloydsctl.clustering.report.charts import FULL_COLOR, Pictures, pictures_of, point_map
from lloydsctl.clustering.report.comparison import comparison
from lloydsctl.clustering.report.profiles import Profile, Profiles, text_columns
from lloydsctl.clustering.report.text import percent, printable
from lloydsctl.clustering.report.traits import Block, blocks_of
from lloydsctl.columns.decision import Role
from lloydsctl.columns.table import Table
from lloydsctl.families.center_rules import PRECOMPUTED
from lloydsctl.formats.cells import counted, shown
from lloydsctl.pipeline.recipe import sentence
from lloydsctl.selection.fitting import NO_CLEAR_CLUSTERS
from lloydsctl.selection.partitions import FAIR, STABLE
from lloydsctl.system.files import atomic_write

_GRADES = ("stable", STABLE), ("fair", FAIR), ("unstable", 0.0)
_MOST_COLUMNS, _MOST_LABELS = 10, 3
_COLUMNS_WITHOUT_PHRASES = 3
# A table of up to this many rows has every cluster's members listed.
_MOST_MEMBERS = 300


class Card(NamedTuple):
    """All that the page says of one cluster."""

    profile: Profile
    overlap: float
    grade: str  # empty if it was not tested
    pictures: list[Pictures]
    columns: list[str]  # of the typical rows
    rows: list[tuple[int, dict[str, str]]]  # each with its number as an editor shows it


def write_report(path: Path, found: ClusteredTable, profiles: Profiles, with_rows: bool = True) -> None:
    """Write the page on a clustered table to `path`. `profiles` must have been made `in_full`."""
    environment = Environment(
        loader=PackageLoader("lloydsctl.clustering.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"percent": percent, "printable": printable, "counted": counted}
    environment.filters["place"] = lambda place: f"{place:.1f}%"
    environment.globals |= {"COLORS": charts.COLORS, "SHAPES": charts.SHAPES}
    page = environment.get_template("page.html").render(_content(found, profiles, with_rows))
    with atomic_write(path) as scratch:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch.write_text("\n".join(line.strip() for line in page.split("\n")), "utf-8")


def _content(found: ClusteredTable, profiles: Profiles, with_rows: bool) -> dict[str, Any]:
    choice, stability = evidence.k_evidence(found), evidence.stability(found)
    table, job, labels, weights = found.table, found.job, found.labels, found.job.data.row_weights
    cautions = list(found.cautions)
    # A named recipe with a given k, or a saved model, is tested only here.
    is_tested = found.saved.by_auto and found.fitted
    if choice and is_tested:
        choice = choice._replace(has_clusters=NO_CLEAR_CLUSTERS not in cautions)
    if choice and not choice.has_clusters and NO_CLEAR_CLUSTERS not in cautions:
        cautions.insert(0, NO_CLEAR_CLUSTERS)
    if (unstable := stability.caution()) and unstable not in cautions:
        cautions.append(unstable)
    doubts = table.doubts
    if not with_rows:
        profiles = profiles._replace(clusters=[replace(each, typical={}) for each in profiles.clusters])
        cautions = [each for each in cautions if not each.quotes_cells]
        doubts = [each for each in doubts if not re.search(r"\brow \d", each)]
    # Whoever gets the page has no need of the sender's folders, or of commands to run.
    name = PurePath(table.cells.file).name
    points = point_map(found, profiles)
    blocks = [] if job.recipe.metric == PRECOMPUTED or profiles.k == 1 else blocks_of(table.encoder)
    # The cells of a block, or of a matrix of distances, say nothing one by one.
    dull = {int(feature) for block in blocks for feature in block.features}
    hidden = {
        each.name
        for each in table.encoder.columns
        if job.recipe.metric == PRECOMPUTED or each.span.start in dull
    }
    compared = comparison(found, profiles, hidden)
    unrelated = [found.unrelated_sentence()] if found.unrelated else []
    return {
        "compared": compared,
        "has_phrases": len(compared) < _COLUMNS_WITHOUT_PHRASES and not blocks,
        "with_rows": with_rows,
        # A map on the table's own axes would give each row's values away.
        "has_map": with_rows or not points.axes,
        "name": name,
        "version": __version__,
        "rows": len(labels),
        "left_out": table.input_rows - len(labels),
        "is_weighted": table.weights is not None,
        "read": [table.facts(), *(line for line, _ in table.role_lines), *unrelated],
        "done": found.saved.sentence(),
        "cautions": [*(each.sentence(found.options.flag) for each in cautions), *doubts],
        "job": job,
        "is_steered": found.saved.leader is not None,
        "label_check": found.label_check,
        "runners_up": [
            (
                evidence.difference(found, each),
                f"It uses {shown(each.column)} alone." if each.column else sentence(each.recipe),
                each.command,
            )
            for each in found.runners_up
        ],
        "is_as_fitted": found.saved.is_as_fitted,
        "is_k_given": found.saved.choice is None,
        "by_auto": found.saved.by_auto,
        "members": _members(found) if with_rows else {},
        "k": profiles.k,
        "choice": choice,
        "chart": charts.k_chart(choice) if choice and len(choice.ks) > 1 else None,
        "refits": evidence.REFITS,
        "refit_rows": stability.rows,
        "grades": dict(_GRADES),
        "sampled": len(profiles.sample.rows) if profiles.sample is not profiles.everything else 0,
        "agreements": [
            evidence.agreement(column, values, labels, weights)
            for column, values in list(table.label_like.items())[:_MOST_LABELS]
        ],
        "map": points,
        "styles": charts.styles(points.labels),
        "texts": text_columns(table),
        "full_color": FULL_COLOR,
        "cards": _cards(table, profiles, stability.overlaps, blocks, hidden),
    }


def _members(found: ClusteredTable) -> dict[int, list[str]]:
    """The rows of each cluster of a small table, by the unused column that best names them, or by number."""
    table, members = found.table, defaultdict(list)
    if len(found.labels) > _MOST_MEMBERS:
        return {}
    cells, names = table.cells_of(np.arange(len(found.labels))), table.cells.unique_names()
    unused = [names[j] for j, each in table.decisions.items() if each.role in (Role.ASIDE, Role.IGNORED)]
    columns = [[row[name] or "" for row in cells] for name in names if name in unused]
    # A name says more than a number, so a column with letters goes first.
    naming = [each for each in columns if len(set(each)) > 0.9 * len(each)]
    naming.sort(key=lambda each: -round(np.mean([any(map(str.isalpha, cell)) for cell in each])))
    for place, (number, label) in enumerate(zip(table.row_numbers, found.labels.tolist(), strict=True)):
        members[label].append((naming[0][place] if naming else "") or f"#{number}")
    return dict(members)


def _cards(
    table: Table, profiles: Profiles, overlaps: np.ndarray, blocks: list[Block], hidden: set[str]
) -> list[Card]:
    pictures = [pictures_of(block, table, profiles) for block in blocks]
    cards = []
    for group, profile in enumerate(profiles.clusters):
        overlap, own = float(overlaps[profile.number]), [each[group] for each in pictures]
        grade = next((grade for grade, least in _GRADES if round(overlap, 2) >= least), "")
        if any(each.mean for each in own):
            profile.traits = [
                each for each in profile.traits if each.column not in hidden and each.entry is None
            ]
        rows = [(int(table.row_numbers[row]), cells) for row, cells in profile.typical.items()]
        cards.append(Card(profile, overlap, grade, own, _columns(table, profile, hidden), rows))
    return cards


def _columns(table: Table, profile: Profile, hidden: set[str]) -> list[str]:
    """The columns to show of a cluster's typical rows, in the table's order.

    Those that describe the cluster are chosen first, with the table's first column, which often names the
    row.
    """
    names = list(next(iter(profile.typical.values()), ()))
    columns = set(table.cells.unique_names()) - hidden
    others = [name for name in names if name in columns]
    telling = [*others[:1], *profile.words, *(trait.column for trait in profile.traits), *table.label_like]
    known = set(names)
    chosen = set([name for name in dict.fromkeys([*telling, *others]) if name in known][:_MOST_COLUMNS])
    return [name for name in names if name in chosen]
