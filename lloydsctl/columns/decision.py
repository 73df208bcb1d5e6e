"""What is done with a column, and why."""

from enum import Enum
from typing import NamedTuple


class Role(str, Enum):
    """What is done with a column. The first eight make features, and saved models hold their values."""

    NUMBER = "number"
    CATEGORY = "category"
    VECTOR = "vector"
    WORDS = "words"
    EMBEDDING = "embedding"
    ORDERED = "ordered"
    CYCLE = "cycle"
    LIST = "list"
    LABEL = "label"
    GROUP = "group"
    WEIGHT = "weight"
    IGNORED = "ignored"
    ASIDE = "set aside"

    def __str__(self) -> str:
        return self.value


class Reason(Enum):
    """Why a column has its role, in the words that the user reads. A decision's detail fills the `{}`."""

    ASKED = "as asked"
    AS_FITTED = "as in fitting"
    NOT_FITTED = "not used in fitting"
    CONTENT = "{}"  # what the cells hold, or what the file's format says of the column
    REPEATED = "a few repeated values"
    DECLARED = "declared as categories"
    ONLY_TEXT = "text, in a table with no other features"

    EMPTY = "empty"
    NEARLY_EMPTY = "nearly empty"
    CONSTANT = "constant"
    FREE_TEXT = "free text"
    NAMES = "names or ids"
    LISTS = "lists of values"
    MANY_VALUES = "too many values"
    ID = "id"
    ROW_COUNTER = "row counter"
    DATES = "dates or times"
    MIXED = "numbers mixed with text such as {}"

    LABEL_NAME = "named like a label"
    DECLARED_LABEL = "the file's label"
    LONE_WORDS = "the only words beside numbers, so probably a label"
    BESIDE_TEXT = "beside text, so probably its label"
    COPY = "a copy of {}"


class Decision(NamedTuple):
    """One column's role, with the reason for it."""

    role: Role
    reason: Reason
    detail: str = ""

    @property
    def why(self) -> str:
        """The reason as the user reads it."""
        return self.reason.value.format(self.detail)


def aside(reason: Reason, detail: str = "") -> Decision:
    """The decision to set a column aside for this reason."""
    return Decision(Role.ASIDE, reason, detail)
