"""The few lines that say which role each column got, and the warnings that go with them."""

from lloydsctl.columns.encoders.encoder import CATEGORY, EMBEDDING, NUMBER, VECTOR, WORDS, TableEncoder
from lloydsctl.columns.encoders.matching import Match
from lloydsctl.columns.gaps import likely_codes
from lloydsctl.columns.label import looks_like_classes
from lloydsctl.columns.request import Request
from lloydsctl.columns.roles import FREE_TEXT, Roles
from lloydsctl.columns.values import Values
from lloydsctl.formats.cells import counted, listed, shown
from lloydsctl.formats.names import says_id

MOST_NAMED = 6
# Each role's heading, and the option that changes it.
HEADINGS = {
    NUMBER: ("numbers", "categorical"),
    CATEGORY: ("categories", "ignore"),
    VECTOR: ("vectors", "ignore"),
    WORDS: ("words, by TF-IDF", "encoder"),
    EMBEDDING: ("text, by a sentence model", "encoder"),
}


def role_lines(
    request: Request,
    roles: Roles,
    encoder: TableEncoder,
    missing: dict[int, int],
    incomplete: int,
    fitted: bool,
) -> list[str]:
    """`missing` counts gaps by column, and `incomplete` their rows. A `fitted` encoder fixes the roles."""
    names, options = request.cells.names, request.options

    def line(heading: str, items: list[str], key: str | None) -> list[str]:
        more = f" and {len(items) - MOST_NAMED:,} more" if len(items) > MOST_NAMED else ""
        hint = f" (change with {options.setting(key)})" if key else ""
        return [f"{heading}: {', '.join(items[:MOST_NAMED])}{more}{hint}"] if items else []

    lines = []
    if any(column.unit or (column.role != NUMBER and not column.is_matrix) for column in encoder.columns):
        for role, (heading, key) in HEADINGS.items():
            items = [
                shown(column.name)
                + (f" ({column.unit or column.width})" if column.unit or role != NUMBER else "")
                for column in encoder.columns
                if column.role == role
            ]
            lines += line(heading, items, None if fitted else key)
    aside = sorted(roles.aside.items(), key=lambda item: (item[0] not in roles.label_like, item[0]))
    reasons = [f"{shown(names[j])} ({reason})" for j, reason in aside if reason != FREE_TEXT]
    if fitted:
        lines += line("not used in fitting, so only copied", [shown(names[j]) for j, _ in aside], None)
    else:
        lines += line("set aside", reasons, "use")
        lines += line(
            "set aside as free text", [shown(names[j]) for j, why in aside if why == FREE_TEXT], "text"
        )
    if request.weight is not None:
        lines.append(f"weights: {shown(names[request.weight])}")
    done = (
        f"left out {counted(incomplete, 'row')} with missing cells"
        if options.missing == "drop"
        else f"filled {counted(sum(missing.values()), 'missing cell')}"
    )
    worst = sorted(missing, key=lambda j: -missing[j])
    return lines + line(done, [f"{shown(names[j])} ({missing[j]:,})" for j in worst], "missing")


def role_rows(request: Request, roles: Roles, match: Match, missing: dict[int, int]) -> list[tuple]:
    """Each input column's name, role, reason, number of features and number of gaps."""
    widths = {j: column.width for j, column in zip(match.sources, match.encoder.columns, strict=True)}
    named = {request.weight: "weight", request.group: "group", request.label: "label"}
    return [
        (name, roles.used[j], "", widths[j], missing.get(j, 0))
        if j in widths
        else (
            name,
            named.get(j, "ignored" if j in request.ignored else "set aside"),
            roles.aside.get(j, ""),
            0,
            None,
        )
        for j, name in enumerate(request.cells.names)
    ]


def doubts_about(request: Request, roles: Roles, encoder: TableEncoder, values: Values) -> list[str]:
    cells, options, names = request.cells, request.options, request.cells.names
    numbers = roles.numbers
    guessed = [j for j in numbers if not request.insists_on(j)] if len(roles.used) > 1 else []
    doubts = likely_codes(request, values, numbers)
    if codes := [names[j] for j in guessed if cells.header and says_id(names[j])]:
        doubts.append(
            f"{listed(codes, 4)} is named like an id, and is used as a number "
            f"({options.setting('ignore')} leaves it out, and {options.setting('categorical')} suits codes)"
        )
    if cells.header is None and request.label is None and not request.ignored and not roles.label_like:
        for place, end, beside in ("first", 0, guessed[:4]), ("last", cells.width - 1, guessed[-4:]):
            if [j for j in beside if looks_like_classes(values, j)] == [end]:
                doubts.append(
                    f"the {place} column looks like a label, and is used as a feature "
                    f"({options.setting('ignore', end)} leaves it out)"
                )
    if options.encoder and encoder.model is None:
        doubts.append(
            f"{options.setting('encoder')} does nothing, since no column is used as text "
            f"({options.setting('text')} names one)"
        )
    return doubts
