"""How later rows differ from those that an encoder was fitted on."""

from collections import Counter

import numpy as np

from lloydsctl.columns.decision import Role
from lloydsctl.columns.encoders.base import Seen
from lloydsctl.columns.encoders.matching import Match
from lloydsctl.columns.values import Content, Values
from lloydsctl.errors import Caution
from lloydsctl.formats.cells import counted, first_few, listed, shown

# A column has drifted if this share of the rows is unfamiliar in it, and that can hardly be chance.
LEAST_SHARE = 0.1
CHANCE = 1e-3  # that rows like the fitted ones get a warning on any column
MOST_NAMED = 6
NEARLY_ALL = 0.9
# What is assumed of a category whose encoder kept no counts: a tenth of its rows may have had rare values.
UNCOUNTED = Seen(rows=100, novel=10)


class Drift:
    """Counts, batch by batch, the gaps, the unseen categories and the numbers outside the fitted range."""

    def __init__(self, match: Match) -> None:
        self.match = match
        self.columns = dict(zip(match.sources, match.encoder.columns, strict=True))
        self.rows = 0
        self.counts: Counter[int] = Counter()  # of unfamiliar cells, by the table's column
        self.examples: dict[int, str] = {}
        self.gaps: Counter[int] = Counter()

    def add(self, values: Values) -> None:
        """Count the unfamiliar cells in one more batch of rows."""
        self.rows += len(values.rows)
        for source, column in self.columns.items():
            if texts := values.texts.get(source):
                self.gaps[source] += int(texts.counts() @ texts.among(self.match.encoder.gaps))
            elif column.content is Content.NUMBERS:
                self.gaps[source] += int(np.isnan(values.number(source)).sum())
            unfamiliar = column.unfamiliar(values, source, self.match.encoder.gaps)
            if unfamiliar is not None and unfamiliar.any():
                self.counts[source] += int(unfamiliar.sum())
                self.examples.setdefault(source, self._example(values, source, int(unfamiliar.argmax())))

    def drifted(self) -> list[int]:
        """The columns with far more unfamiliar cells than rows like the fitted ones have, worst first."""
        return [j for j, count in self.counts.most_common() if self._is_beyond_chance(j, count)]

    def emptied(self, fitted_rows: float) -> list[str]:
        """The columns that are nearly all gaps, which they were not in the `fitted_rows`."""
        found = []
        for source in (j for j, count in self.gaps.items() if count >= NEARLY_ALL * self.rows > 0):
            seen = self.columns[source].seen
            share = max(LEAST_SHARE, 1 - seen.rows / fitted_rows if seen and fitted_rows else 0)
            if share < NEARLY_ALL - 2 * LEAST_SHARE and share ** self.gaps[source] < CHANCE:
                found.append(self.columns[source].name)
        return found

    def warnings(self, fitted_rows: float = 0) -> list[Caution]:
        """A sentence on the emptied columns, and one on the drifted columns of each role."""
        drifted, sentences = self.drifted(), []
        known = (column.seen.rows for column in self.columns.values() if column.seen)
        if emptied := self.emptied(fitted_rows or max(known, default=0)):
            fact = f"nearly every cell is missing in {listed(emptied, MOST_NAMED)}, unlike in fitting"
            sentences.append(Caution(fact, "Check the export"))
        for role, fault, advice in (
            (Role.CATEGORY, "categories that fitting did not see", "Check their spelling"),
            (Role.ORDERED, "words that are no steps of the scale", "Check their spelling"),
            (Role.NUMBER, "numbers outside the fitted range", "Check their units"),
        ):
            found = [
                f"{shown(self.columns[j].name)} ({self.counts[j]:,} of {counted(self.rows, 'row')}, "
                f"such as {self.examples[j]})"
                for j in drifted
                if self.columns[j].role is role
            ]
            if named := first_few(found, MOST_NAMED):
                sentences.append(Caution(f"many rows hold {fault}, in {named}", advice))
        return sentences

    def _example(self, values: Values, source: int, row: int) -> str:
        if source in values.texts:
            texts = values.texts[source]
            return shown(texts.distinct[texts.codes[row]].as_py())
        seen = self.columns[source].seen
        assert seen is not None
        return f"{values.number(source)[row]:.6g} where fitting had {seen.low:.6g} to {seen.high:.6g}"

    def _is_beyond_chance(self, source: int, count: int) -> bool:
        if count < LEAST_SHARE * self.rows:
            return False
        from scipy.stats import betabinom

        # Among rows like the fitted ones the count is beta-binomial: exactly so for numbers without ties.
        seen = self.columns[source].seen or UNCOUNTED
        chance = betabinom.sf(count - 1, self.rows, seen.novel, max(1, seen.rows + 1 - seen.novel))
        return bool(chance * len(self.columns) < CHANCE)
