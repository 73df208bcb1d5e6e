"""The blank rows that a reader leaves out, so that its output is shorter than its input."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lloydsctl.formats.cells import counted


@dataclass
class BlankRows:
    """Counts the blank rows during one pass over a table."""

    filled: int = 0
    between: int = 0  # blank rows with a filled one below them
    first: int = 0  # the number of the first blank row
    _pending: int = 0  # blank rows below the last filled one so far
    _pending_cells: int = 0  # those of them that have empty cells, and are not just empty lines

    def add(self, filled: np.ndarray, blank: Sequence[int], with_cells: Sequence[int] = ()) -> None:
        """Take the next rows by their numbers: the `filled`, the `blank`, and the blank ones `with_cells`."""
        last = filled[-1] if len(filled) else 0
        self.first, self.filled = self.first or min(blank, default=0), self.filled + len(filled)
        if last:
            self.between += self._pending + sum(row < last for row in blank)
            self._pending = self._pending_cells = 0
        self._pending += sum(row > last for row in blank)
        self._pending_cells += sum(row > last for row in with_cells)

    def report(self, notes: list[str], doubts: list[str]) -> None:
        """Note how many rows were blank, and warn if they shift the rows below them."""
        total = self.between + self._pending_cells
        if not total or (note := f"skipped blank rows ({total:,})") in notes:
            return
        notes.append(note)
        # Some programs end every line twice, which leaves out no row.
        if self.between and not (self.filled > 2 and self.between in (self.filled - 1, self.filled)):
            doubts.append(
                f"left out {counted(self.between, 'blank row')} between others, such as row {self.first}, "
                "so the output has fewer rows"
            )
