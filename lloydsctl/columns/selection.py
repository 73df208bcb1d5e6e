"""The columns that the user named for each purpose."""

from collections.abc import Collection, Sequence
from itertools import combinations
from typing import Any

from lloydsctl.columns.decision import Decision, Reason, Role
from lloydsctl.formats.cells import Cells
from lloydsctl.formats.column_rules import Range, unquoted
from lloydsctl.formats.names import ColumnFinder, key_of
from lloydsctl.formats.options import Key, Problems, ReadOptions
from lloydsctl.formats.spelling import gap_words

# --use and --only say just that a column is a feature, so they go with a flag that says of what sort.
COMPATIBLE = (
    *({used, sort} for used in ("use", "only") for sort in ("text", "categorical", "ordered", "cyclic")),
    {"ignore", "label"},
    {"ignore", "weight"},
    {"ignore", "group"},
)


class ColumnSelection:
    """A table's cells, with the user's options resolved to positions of columns.

    The checks that follow add what they find to its `problems`.
    """

    def __init__(
        self, cells: Cells, label: Key | None, group: Key | None, ignore: Sequence[Key], options: ReadOptions
    ) -> None:
        self.cells, self.options = cells, options
        self.gaps = gap_words(options.na, cells.categories)
        self.problems = Problems(cells.file, options)
        self.finder = finder = ColumnFinder(cells, self.problems)
        self.ignored = finder.several(ignore, "ignore")
        self.use = finder.several(options.use, "use")
        self.text = finder.several(options.text, "text")
        self.categorical = finder.several(options.categorical, "categorical")
        self.valid: dict[int, Range] = self._ruled("valid")
        self.ordered: dict[int, list[str]] = self._ruled("ordered")
        self.cyclic: dict[int, float] = self._ruled("cyclic")
        self.gaps -= {step for steps in self.ordered.values() for step in steps}.difference(options.na)
        self.separators: dict[int, str] = {}  # of the columns that turn out to hold lists
        cure = "Add it to the file" if options.is_config else f"Correct {options.setting('group')}"
        self.group = finder.one(group, cure)
        self.label = finder.one(label, f"Correct {options.setting('label')}")
        self.weight = finder.one(options.weight, f"Correct {options.setting('weight')}")
        if self.weight is None and cells.declared_weight not in self.ignored:
            self.weight = cells.declared_weight
        self.needed: set[int] = set()  # the columns that a fitted encoder reads
        self.only = finder.several(options.only, "only")
        self._note_conflicts()
        self.problems.refuse()
        if self.only:
            self.ignored |= set(self.free()) - self.only
            self.use, self.text = self.only, self.text & self.only
            self.categorical &= self.only

    def _ruled(self, key: str) -> dict[int, Any]:
        """The setting that the rules of this option give each column. Of two, the later one holds."""
        found: dict[int, Any] = {}
        for columns, setting in self.options.rules(key):
            keys = unquoted(columns) if '"' in columns and not self.finder.called(columns) else [columns]
            found |= dict.fromkeys(self.finder.several(keys, key), setting)
        return found

    def _features(self) -> dict[str, Collection[int]]:
        """The columns that each option names as features."""
        named = {"only": self.only} if self.only else {"use": self.use}
        return {
            **named,
            "text": self.text,
            "categorical": self.categorical,
            "ordered": self.ordered,
            "cyclic": self.cyclic,
        }

    def free(self) -> list[int]:
        """The columns that could be features."""
        taken = {*self.ignored, self.label, self.group, self.weight}
        return [column for column in range(self.cells.width) if column not in taken]

    def decisions(self) -> dict[int, Decision]:
        """The roles of the columns that are not free."""
        roles = dict.fromkeys(self.ignored, Role.IGNORED)
        named = (self.weight, Role.WEIGHT), (self.group, Role.GROUP), (self.label, Role.LABEL)
        roles |= {column: role for column, role in named if column is not None}
        return {column: Decision(role, Reason.ASKED) for column, role in roles.items()}

    def insists_on(self, column: int) -> bool:
        """Whether the user asked for this column as a feature, so that no guess may set it aside."""
        return any(
            column in each for each in (self.use, self.text, self.categorical, self.ordered, self.cyclic)
        )

    def way_out(self, column: int) -> str | None:
        """How to do without this column, for a cure, or None if a fitted encoder needs it."""
        if column in self.needed:
            return None
        keys = [key for key, columns in self._features().items() if column in columns]
        if column == self.weight and self.options.weight is not None:
            keys.append("weight")
        if keys:
            return f"take the column out of {' and '.join(map(self.options.setting, keys))}"
        return f"leave the column out with {self.options.setting('ignore', key_of(self.cells, column))}"

    def can_ignore(self, column: int) -> bool:
        """Whether adding this column to the ignored ones is all that it takes to do without it."""
        return not (self.insists_on(column) or column == self.weight or column in self.needed)

    def _note_conflicts(self) -> None:
        named = {"ignore": self.ignored, **{key: set(columns) for key, columns in self._features().items()}}
        for key, column in ("group", self.group), ("weight", self.weight), ("label", self.label):
            named[key] = set() if column is None else {column}
        for first, second in combinations(named, 2):
            for column in sorted(named[first] & named[second]) if {first, second} not in COMPATIBLE else ():
                problem = (
                    f"cannot also be the {second}. Name another"
                    if first == "group"
                    else f"is given to both {self.options.setting(first)} "
                    f"and {self.options.setting(second)}. Keep one"
                )
                self.problems.add(f"{self.cells.file}: {self.cells.column(column)} {problem}.")
