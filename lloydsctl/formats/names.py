"""Finding a column by what the user typed, and what a column's name suggests."""

import difflib
import re
from collections.abc import Iterable, Sequence

from lloydsctl.formats.cells import Cells, fold, listed, shown
from lloydsctl.formats.options import Key, Problems, as_keys

LABEL_NAMES = {"label", "labels", "class", "classes", "target", "targets", "species", "class_label"}
# These name a label only if the values look like classes.
LIKELY_LABEL_NAMES = {"y", "cluster", "classification", "outcome"}
LIKELY_LABEL_NAMES |= {"variety", "digit", "diagnosis", "cultivar"}  # as in well-known data sets
# And these are as often features.
POSSIBLE_LABEL_NAMES = {"category", "type", "group", "topic", "intent", "sentiment"}
LABEL_PHRASE = re.compile(
    r"(.* )?(labels?|target)( (names?|id|text|\d+))?|ground truth|(true|actual|binary) class"
    r"|(class|species|cluster) (names?|id|type|code|labels?|att|attribute|variable|\d+)"
)
ID_WORDS = {"id", "ids", "uid", "uuid", "guid", "identifier"}
SERIAL_WORDS = {"no", "nr", "num", "number", "code", "key", "serial", "#", "phone", "isbn"}
ROW_WORDS = {"index", "idx", "row", "rowname", "rownames", "sno"}
ROW_WORDS |= {"obs", "record", "case", "sample", "subject"}  # what a row stands for
# English words that only happen to end like `userid`.
NOT_AN_ID = re.compile(r".*(aid|acid|bid|fluid|grid|humid|lipid|liquid|mid|oid|rapid|solid|valid|covid)")
PERSON_WORDS = {"name", "surname", "firstname", "lastname", "username", "nickname", "address"}
REMARK_WORDS = {"comment", "comments", "note", "notes", "remark", "remarks", "description", "text", "review"}
DATE_WORDS = {"date", "datetime", "timestamp", "time", "created", "updated"}


def words_of(name: str) -> list[str]:
    """A name's words: `CustomerID`, `customer_id` and `Customer ID` all give customer and id."""
    return re.findall(r"[^\W_]+|#", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))) or [""]


def says_id(name: str) -> bool:
    """Whether the name starts or ends with a word such as "id"."""
    words = words_of(name)
    return words[-1] in ID_WORDS or words[0] in ID_WORDS


def may_say_id(name: str) -> bool:
    """Whether the name marks an id, provided that the values hardly repeat."""
    words = words_of(name)
    ends_in_id = words[-1].endswith("id") and not NOT_AN_ID.fullmatch(words[-1])
    return says_id(name) or ends_in_id or words[-1] in SERIAL_WORDS or "".join(words) in ROW_WORDS


def likely_label(name: str, beside_x: bool) -> bool:
    """Whether the name suggests classes. `beside_x` says that the table has a column x."""
    phrase = " ".join(words_of(name))
    # Beside an x, a y is a coordinate.
    if phrase == "y":
        return not beside_x
    return phrase in LIKELY_LABEL_NAMES or LABEL_PHRASE.fullmatch(phrase) is not None


def spelled_names(keys: Iterable[Key | None]) -> set[str]:
    """The folded names that these keys may stand for."""
    return {fold(name) for key in keys if isinstance(key, str) for name in (key, *key.split(","))}


def nearest(name: str, names: Sequence[str], called: str = "its columns") -> str:
    """The end of a sentence that says `name` is not among `names`, which the sentence calls `called`."""
    folded = {fold(each): each for each in names}
    if close := difflib.get_close_matches(fold(name), folded, n=3):
        return f"the nearest {'is' if len(close) == 1 else 'are'} {listed([folded[each] for each in close])}"
    return f"{called} are {listed(names, 20)}"


def key_of(cells: Cells, column: int) -> Key:
    """What the user can type to name this column and no other."""
    header = cells.header or []
    name = header[column] if header else ""
    if name and name.isprintable() and header.count(name) == 1:
        return name
    # On a command line, a column that is called 3 comes before the position 3.
    return column - cells.width if str(column) in header else column


class ColumnFinder:
    """Finds a column by its name in any letter case, or by its position, which may come as text."""

    def __init__(self, cells: Cells, problems: Problems) -> None:
        self.cells, self.problems = cells, problems
        self.names = cells.names
        self.folded: dict[str, list[int]] = {}
        for column, name in enumerate(self.names):
            self.folded.setdefault(fold(name), []).append(column)
        own = set(self.folded)
        for column, name in enumerate(cells.lower_header or ()):
            if (folded := fold(name or f"x{column}")) not in own:
                self.folded.setdefault(folded, []).append(column)

    def called(self, name: str) -> list[int]:
        """The columns of this name, also behind the guard against formulas. The same letter case wins."""
        found = self.folded.get(fold(name)) or self.folded.get(fold(f"'{name}"), [])
        return [column for column in found if self.names[column] == name] or found

    def several(self, keys: Sequence[Key], option: str) -> set[int]:
        """The columns of these keys. A key may be a list with commas, unless a column has that very name."""
        parts: list[Key] = []
        for key in as_keys(keys):
            is_list = isinstance(key, str) and "," in key and not self.called(key)
            parts += filter(None, map(str.strip, str(key).split(","))) if is_list else [key]
        found = (self.one(part, f"Correct {self.problems.options.setting(option)}") for part in parts)
        return {column for column in found if column is not None}

    def one(self, key: Key | None, cure: str) -> int | None:
        """The column of this key. If there is not just one, None, and a problem that ends with `cure`."""
        if key is None:
            return None
        file, width = self.cells.file, self.cells.width
        found = self.called(key) if isinstance(key, str) else []
        if len(found) == 1:
            return found[0]
        if found:
            self.problems.add(f"{file}: columns {found} are all called {shown(str(key))}. Give a position.")
        elif isinstance(key, str) and not re.fullmatch(r"-?\d{1,9}", key):
            has = nearest(key, self.names) if self.cells.header else "it has no header"
            self.problems.add(f"{file} has no column {shown(key)}: {has}. {cure}.")
        elif not -width <= int(key) < width:
            self.problems.add(f"{file} has no column {key}: positions are 0 to {width - 1}. {cure}.")
        else:
            return int(key) % width
        return None
