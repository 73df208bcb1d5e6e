"""The columns that the user named for each purpose."""

from collections.abc import Sequence
from itertools import combinations

from lloydsctl.columns.decision import Decision, Reason, Role
from lloydsctl.formats.cells import Cells
from lloydsctl.formats.names import ColumnFinder, key_of
from lloydsctl.formats.options import Key, Problems, ReadOptions
from lloydsctl.formats.spelling import gap_words

# --use says only that a column is a feature, so it goes with a flag that says of what sort.
COMPATIBLE = (
    {"use", "text"},
    {"use", "categorical"},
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
        cure = "Add it to the file" if options.is_config else f"Correct {options.setting('group')}"
        self.group = finder.one(group, cure)
        self.label = finder.one(label, f"Correct {options.setting('label')}")
        self.weight = finder.one(options.weight, f"Correct {options.setting('weight')}")
        if self.weight is None and cells.declared_weight not in self.ignored:
            self.weight = cells.declared_weight
        self.needed: set[int] = set()  # the columns that a fitted encoder reads
        self._note_conflicts()
        self.problems.refuse()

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
        return column in self.use or column in self.text or column in self.categorical

    def way_out(self, column: int) -> str | None:
        """How to do without this column, for a cure, or None if a fitted encoder needs it."""
        if column in self.needed:
            return None
        asked = {"use": self.use, "text": self.text, "categorical": self.categorical}
        keys = [key for key, columns in asked.items() if column in columns]
        if column == self.weight and self.options.weight is not None:
            keys.append("weight")
        if keys:
            return f"take the column out of {' and '.join(map(self.options.setting, keys))}"
        return f"leave the column out with {self.options.setting('ignore', key_of(self.cells, column))}"

    def can_ignore(self, column: int) -> bool:
        """Whether adding this column to the ignored ones is all that it takes to do without it."""
        return not (self.insists_on(column) or column == self.weight or column in self.needed)

    def _note_conflicts(self) -> None:
        named = {"ignore": self.ignored, "use": self.use, "text": self.text, "categorical": self.categorical}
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
