"""A table that was copied from a chat or a README, with its Markdown fence."""

import re

from lloydsctl.formats.source import Source

# A sentence may lead up to the fence.
OPENING = re.compile(rb'(?:\xef\xbb\xbf)?(?:[^\n"]*[:.!][ \t]*\r?\n)?\s*(```+|~~~+)[ \w-]*\r?\n')


def remove_fence(source: Source) -> bool:
    """Whether there was one. What stood before the table becomes blank lines, so rows keep their numbers."""
    opening = OPENING.match(source.head())
    if opening is None:
        return False
    with source.open() as stream:
        body = stream.read()[opening.end() :]
    closing = re.search(rb"^%s\s*$" % opening[1], body, re.MULTILINE)
    # With a second block, no one table is meant: the reader then reports the fence as a faulty row.
    if closing and opening[1] not in body[closing.end() :]:
        body = body[: closing.start()]
    source.replace(b"\n" * opening[0].count(b"\n") + body)
    return True
