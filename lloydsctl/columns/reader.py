"""Reading a table of points."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from lloydsctl.columns import checks
from lloydsctl.columns import label as labelling
from lloydsctl.columns.decision import Decision, Reason, Role, aside
from lloydsctl.columns.drift import Drift
from lloydsctl.columns.encoders.base import RowsToFit
from lloydsctl.columns.encoders.encoder import TableEncoder, fit_encoder, with_own_ranges, with_own_words
from lloydsctl.columns.encoders.matching import Match, match_columns
from lloydsctl.columns.encoders.sentence_model import lasting_name
from lloydsctl.columns.ids import index_columns, repeated_ids
from lloydsctl.columns.roles import Roles, fixed_contents, read_roles, set_aside_ids
from lloydsctl.columns.selection import ColumnSelection
from lloydsctl.columns.strays import ends_with_totals
from lloydsctl.columns.summary import doubts_about, note_limits, role_lines, text_lines
from lloydsctl.columns.table import Table
from lloydsctl.columns.values import Content, Values
from lloydsctl.errors import InputError
from lloydsctl.formats.cells import Batch, Cells, counted, fold, listed
from lloydsctl.formats.detection import read_cells
from lloydsctl.formats.names import LABEL_NAMES, likely_label, spelled_names
from lloydsctl.formats.numbers import NumberReader
from lloydsctl.formats.options import DETECT, OF_FRAME, FrameOptions, Key, ReadOptions, as_keys
from lloydsctl.formats.source import Source

_MAY_BE_IDS = Reason.ID, Reason.NAMES, Reason.MANY_VALUES


def read_table(
    source: Any,
    *,
    label: Key | None = None,
    find_label: bool = False,
    group: Key | None = None,
    ignore: Sequence[Key] = (),
    options: ReadOptions = DETECT,
    encoder: TableEncoder | None = None,
    own_words: bool = False,
    labels: Any = None,
    keep_totals: bool = False,
    keep_unlabelled: bool = False,
    drop_blank: bool = False,
) -> Table:
    """Read points from any source that `open_cells` takes.

    Columns are given by name, in any letter case, or by position. With `find_label` and no `label`,
    the label is looked for. `group` is a column that is kept as text. The others get their roles from
    what they hold, or from a fitted `encoder`. With `own_words`, its terms give way to this table's.
    `labels` gives a label for each row, in place of a column. A row with no label is left out; with
    `keep_unlabelled` it stays, and its label, or any usual spelling of a gap, becomes "". With
    `keep_totals`, a last row of totals is read like any other. With `drop_blank`, a row whose features
    are all gaps is left out.
    """
    ignore = as_keys(ignore)
    cells = open_cells(source, [label, group, *ignore], options, encoder)
    if labels is not None:
        from lloydsctl.formats.memory import with_labels

        # As a column, so that any copy of the labels among the features is set aside.
        cells, label = with_labels(cells, labels), -1
    cells.keeps_totals = keep_totals
    reading = Reading(cells, label, find_label, group, ignore, options, encoder)
    return reading.table(own_words, keep_unlabelled, drop_blank)


def read_frame(frame: Any, *, options: ReadOptions = OF_FRAME, **keywords: Any) -> Table:
    """As `read_table`, for a caller whose user can give no options, so that cures name pandas' methods."""
    return read_table(frame, options=options, **keywords)


def open_cells(
    source: Any, keys: Sequence[Key | None], options: ReadOptions, encoder: TableEncoder | None
) -> Cells:
    """The cells of a path, of standard input for "-", of a `Source`, or of a table or array in memory.

    In a file, any name that the user gave in `keys` or that the encoder knows marks its row as the header.
    """
    if not isinstance(source, str | PathLike | Source):
        from lloydsctl.formats.memory import memory_cells

        return memory_cells(source)
    if not isinstance(source, Source):
        source = Source("-" if source == "-" else Path(source))
    known = [column.name for column in encoder.columns] if encoder else []
    named = [*keys, *options.named_columns, *known]
    return read_cells(source, LABEL_NAMES | {"id"} | spelled_names(named), options)


class Reading:
    """Turns one table's cells into features. The arguments are those of `read_table`."""

    def __init__(
        self,
        cells: Cells,
        label: Key | None,
        find_label: bool,
        group: Key | None,
        ignore: Sequence[Key],
        options: ReadOptions,
        encoder: TableEncoder | None,
    ) -> None:
        if encoder is not None:
            options = replace(options, na=list(dict.fromkeys([*encoder.na, *options.na])))
        self.cells, self.options, self.encoder = cells, options, encoder
        self._rest: Iterator[Batch] | None = cells.filled_batches()
        first = next(self._rest, None)
        if first is None:
            raise InputError(f"{cells.file} has no rows. Export it again.")
        self.first = first
        self.selection = ColumnSelection(cells, label, group, ignore, options)
        cells.set_aside = {**index_columns(cells, first), **cells.set_aside}
        self.label_is_guess = False
        if label is None and find_label:
            self.selection.label, self.label_is_guess = labelling.find_label(self.selection, first)
        if self.selection.only:
            cells.note(f"only {listed([cells.names[j] for j in sorted(self.selection.only)])}")
        elif self.selection.ignored:
            cells.note(f"ignored {listed([cells.names[j] for j in sorted(self.selection.ignored)])}")
        self.numbers = NumberReader(cells, options, encoder.decimal if encoder else None)
        self.numbers.valid = self.selection.valid

    def batches(self) -> Iterator[Batch]:
        """A pass over the rows. The first goes on from the batch that was looked at."""
        rest, self._rest = self._rest, None
        return self.cells.filled_batches() if rest is None else chain([self.first], rest)

    def match(self) -> tuple[Match, Roles]:
        """Find the fitted encoder's columns in this table."""
        assert self.encoder is not None
        encoder = replace(self.encoder, na=self.options.na)
        if self.options.encoder:  # the sentence model may lie elsewhere on this machine
            encoder = encoder.with_model(model=lasting_name(self.options.encoder))
        match = match_columns(self.selection, encoder, self.cells.set_aside)
        if self.cells.first_index is not None:
            self._rest = None  # matching may have shifted the columns
        self.selection.gaps &= encoder.gaps
        self.selection.needed = set(match.sources)
        decisions = dict.fromkeys(self.selection.free(), aside(Reason.NOT_FITTED))
        for source, column in zip(match.sources, match.encoder.columns, strict=True):
            decisions[source] = Decision(column.role, Reason.AS_FITTED)
        return match, Roles(decisions)

    def table(self, own_words: bool, keep_unlabelled: bool, drop_blank: bool) -> Table:
        """Read all rows. The arguments are those of `read_table`."""
        selection, cells, names = self.selection, self.cells, self.cells.names
        match, roles, values = self._read()
        if self.label_is_guess:
            labelling.confirm_label(selection, values)
        labels, left_out = self._labels(values, keep_unlabelled), np.zeros(len(values.rows), bool)
        if labels is not None:
            left_out = checks.unlabelled_rows(selection, values, labels, keep_unlabelled)
        if match is None:
            checks.check_valid_ranges(selection, values)
        checks.check_groups(selection, values)
        checks.check_weights(selection, values, self.numbers)
        gaps = checks.check_features(selection, roles, values, self.numbers)
        drop_blank = drop_blank and bool(gaps.blank.any()) and not (gaps.blank | left_out).all()
        left_out = left_out | self._incomplete(gaps, values, roles, drop_blank)
        if left_out.all():
            fewer = f", or leave out the emptiest columns with {self.options.setting('ignore')}"
            raise InputError(
                f"{cells.file}: every row has a missing cell. "
                f"Use {self.options.setting('missing', 'fill')}{'' if self.encoder else fewer}."
            )
        values = values.only(~left_out) if left_out.any() else values
        if drop_blank and self.options.missing == "fill":
            if match is None:
                set_aside_ids(selection, values, roles)  # a gap hides that a column counts the rows
            gaps = checks.find_gaps(selection, values, roles.used, self.numbers)
        kept = np.append(~left_out, np.zeros(int(roles.has_totals), bool))
        weights = checks.weights_of(selection, values)
        examples, drift = RowsToFit(selection, values, self.numbers.units, weights), None
        # A format's own decimal mark says nothing of how the user's files spell numbers.
        decimal = self.options.decimal if cells.decimal else self.numbers.decimal
        if match is None:
            encoder = fit_encoder(examples, roles.used, decimal)
            match = Match(encoder, sorted(roles.used))
            roles.doubts += doubts_about(selection, roles, encoder, values)
        else:
            roles.doubts += checks.likely_codes(selection, values, roles.numbers)
            drift = Drift(match)
            drift.add(values)
            if own_words and roles.having(Role.WORDS):
                match = replace(match, encoder=with_own_words(examples, match.encoder, match.sources))
            encoder = self._encoder_to_keep(match, examples, decimal)
        label_like = self._label_like(roles, values)
        note_limits(cells, self.numbers)
        return Table(
            encoder=encoder,
            origins=match.encoder.origins(values, match.sources, gaps.counts, selection.use | selection.text),
            has_header=cells.header is not None,
            labels=None if labels is None else labels[~left_out],
            label_name=None if selection.label is None else names[selection.label],
            unlabelled=0 if labels is None else int(np.count_nonzero(labels == "")),
            groups=None if selection.group is None else labelling.label_array(values.texts[selection.group]),
            group_name=None if selection.group is None else names[selection.group],
            weights=weights,
            kept=None if kept.all() else kept,
            row_numbers=values.rows,
            label_like=label_like,
            is_plain=not gaps.counts and weights is None and self._only_numbers(roles, values),
            lacks_blank_rows=drop_blank and self.options.missing == "fill",
            doubts=[*cells.doubts, *roles.doubts],
            role_lines=[
                *role_lines(
                    selection,
                    roles,
                    match.encoder,
                    gaps.counts,
                    int(gaps.rows.sum()),
                    self.encoder is not None,
                ),
                *text_lines(selection, roles, values),
            ],
            insisted_on=set(filter(selection.insists_on, match.sources)),
            repeated_ids=repeated_ids(selection, roles.because(*_MAY_BE_IDS), values),
            decisions=selection.decisions() | roles.decisions,
            widths={j: each.width for j, each in zip(match.sources, match.encoder.columns, strict=True)},
            missing=gaps.counts,
            drift=drift,
            cells=cells,
            numbers=self.numbers,
            number_columns=roles.numbers,
            features=match.encoder.encode(values, match.sources),
        )

    def _encoder_to_keep(self, match: Match, examples: RowsToFit, decimal: str | None) -> TableEncoder:
        """The given encoder, as a model that is fitted on this table should hold it."""
        assert self.encoder is not None
        if match.encoder.columns[0].content is not self.encoder.columns[0].content:
            return self.encoder  # a matrix or a vector stood for columns of numbers, or they for it
        encoder = with_own_ranges(examples, match.encoder, match.sources)
        return replace(encoder, decimal=decimal or encoder.decimal)

    def _labels(self, values: Values, with_gaps: bool) -> np.ndarray | None:
        """Each row's label, or "" for none. Only `with_gaps` does a usual spelling of a gap mean none."""
        column, options = self.selection.label, self.options
        if column is None:
            return None
        none = [*(self.selection.gaps if with_gaps else options.na), *options.unlabelled]
        labels = labelling.label_array(values.texts[column], none)
        classes = np.unique(labels).tolist()
        self.cells.doubts += labelling.similar_classes(self.cells.names[column], classes)
        self.cells.doubts += labelling.doubts_about_classes(self.cells.names[column], classes, options)
        return labels

    def _label_like(self, roles: Roles, values: Values) -> dict[str, np.ndarray]:
        """The classes in each column that was set aside as a label, with "" for none."""
        none, found = [*self.selection.gaps, *self.options.unlabelled], {}
        for column in (j for j in roles.label_like if labelling.looks_like_classes(values, j)):
            name = self.cells.names[column]
            found[name] = labelling.label_array(labelling.column_texts(values, column), none)
            # Only where there is no label does anything use these, and the estimator never does.
            if self.selection.label is None and not isinstance(self.options, FrameOptions):
                classes = np.unique(found[name]).tolist()
                roles.doubts += labelling.doubts_about_classes(name, classes, self.options)
        return found

    def _incomplete(self, gaps: checks.Gaps, values: Values, roles: Roles, drop_blank: bool) -> np.ndarray:
        """The mask of the rows to leave out for their gaps. Rows that have only gaps get a warning."""
        if self.options.missing == "drop":
            return gaps.rows
        if len(blank := values.rows[gaps.blank]):
            cure = f" ({self.options.setting('missing', 'drop')} leaves out rows with gaps)"
            roles.doubts.append(
                f"every feature is missing in {counted(len(blank), 'row')}, such as row {blank[0]}"
                + (". Such rows are left out" if drop_blank else cure)
            )
        return gaps.blank & drop_blank

    def _read(self) -> tuple[Match | None, Roles, Values]:
        selection, names = self.selection, self.cells.names
        if self.encoder is None:
            return None, *read_roles(selection, self.first, self.batches, self.numbers)
        match, roles = self.match()
        named = {j for j in roles.aside if fold(names[j]) in LABEL_NAMES or likely_label(names[j], False)}
        roles.label_like = [j for j in roles.aside if j in named or j == self.cells.declared_label]
        others = {**fixed_contents(selection), **dict.fromkeys(roles.label_like, Content.TEXT)}
        values = match.read(self.batches(), self.numbers, others)
        roles.has_totals = ends_with_totals(values, self.numbers)
        return match, roles, values.without_last() if roles.has_totals else values

    def _only_numbers(self, roles: Roles, values: Values) -> bool:
        """Whether every column is one of plain numbers, apart from those that the format sets aside."""
        used = roles.used
        columns = [j for j in self.selection.free() if j in used or j not in self.cells.set_aside]
        odd = {
            *values.texts,
            *self.numbers.units,
            *self.numbers.strays,
            *roles.having(Role.CYCLE),
            *roles.because(Reason.EMPTY),
        }
        return all(j in values.places and j not in odd for j in columns)
