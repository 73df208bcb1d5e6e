"""Tags and links in text. They show where a text was copied from, and not what it is about."""

import html
import re
from collections.abc import Collection
from dataclasses import dataclass

from lloydsctl.columns.encoders.base import ColumnEncoder
from lloydsctl.columns.values import Texts

ENTITY = re.compile(r"&#?\w{1,32};")
# An attribute needs a value, or else `x<y and z>w` would lose its middle.
_ATTRIBUTES = r"""(?:\s[^<>=]{1,200}=(?:"[^"<]*"|'[^'<]*'|[^<>"'])*)?"""
MARKUP = re.compile(
    "|".join(
        [
            # Code that is cut off runs to the end, but a sentence that only mentions the tag stays.
            r"<(script|style)\b[^<>]*>(?:.*?</\1\s*>|(?=[^{;]{0,200}[{;]).*)",
            r"<!--.*?(?:-->|$)|<[!?][a-z][^<>]*>",
            rf"</?[a-z][\w:-]*{_ATTRIBUTES}\s*/?>",
            r"\[/?(?:[biu]|url|img|quote|color|size|code)(?:=[^\[\]]*)?\]",
            # A link ends where a script without spaces goes on.
            r"(?<![a-z0-9])(?:https?://|ftp://|www\.)(?:(?!\s)[!#-;=?-Z^-\u2fff])+",
        ]
    ),
    re.IGNORECASE | re.DOTALL,
)
SIGN_OF_MARKUP = re.compile(r"[<&\[]|://|www\.", re.IGNORECASE)


def without_markup(text: str) -> str:
    """The text with no HTML or forum tags and no links, and with entities as their characters."""
    if not SIGN_OF_MARKUP.search(text):
        return text
    # Exports often escape a text's tags, and with them its entities.
    plain = _unescaped(MARKUP.sub(" ", _unescaped(text)))
    return text if plain == text else " ".join(plain.split())


def _unescaped(text: str) -> str:
    """The text with its whole entities replaced. `html.unescape` alone would also change `&copyright`."""
    return ENTITY.sub(lambda entity: html.unescape(entity[0]), text)


@dataclass(frozen=True, eq=False)
class TextEncoder(ColumnEncoder):
    """What the encoders of words and of sentences share."""

    strips: bool = False  # whether tags and links are removed; older encoders keep them

    def documents(self, texts: Texts, gaps: Collection[str]) -> list[str]:
        """The distinct texts as they are encoded."""
        documents = texts.documents(gaps)
        return list(map(without_markup, documents)) if self.strips else documents


def fitted_documents(texts: Texts, gaps: Collection[str]) -> tuple[list[str], bool]:
    """The distinct texts to fit on, and whether they are stripped. A column of only links is not."""
    documents = texts.documents(gaps)
    stripped = list(map(without_markup, documents))
    strips = any(stripped)
    return stripped if strips else documents, strips
