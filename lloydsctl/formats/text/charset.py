"""Which encoding a text file has."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from lloydsctl.errors import InputError
from lloydsctl.formats.cells import shown
from lloydsctl.formats.options import ReadOptions
from lloydsctl.formats.source import Source

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
CODE_PAGES = [*(f"cp{page}" for page in range(1250, 1258)), "cp874", "cp932", "gb18030", "cp949", "cp950"]
SAMPLE_WORDS = 2000
# Other code pages, read as cp1252, show runs of accents and signs, or Icelandic letters.
WESTERN_WORD = re.compile(
    r"(?!.*(?:[^ -~]{3}|[ÐÝÞðýþ]))[ -~À-ÿŒœŠšŽž€£°µ²³±§©®«»\xa0\u2013\u2014\u2018-\u201e…]*"
)


def find_encoding(source: Source, options: ReadOptions) -> tuple[str, list[str]]:
    """The encoding, and a note on it unless it is UTF-8."""
    encoding = _given(options) or _marked(source.head())
    if encoding is None and b"\0\0\0" in source.head(64):
        raise InputError(f"{source.name} holds binary data that is no known table. Save it as CSV.")
    if encoding is None and not _is_utf8(source):
        encoding = _guess_code_page(source, options)
        return encoding, [f"encoding guessed as {encoding} ({options.setting('encoding')} sets another)"]
    return ("utf-8", []) if encoding in (None, "utf-8") else (str(encoding), [f"encoding {encoding}"])


@contextmanager
def open_text(source: Source, encoding: str, options: ReadOptions) -> Iterator[IO[str]]:
    """The text after any byte-order mark, with every line end made a line feed."""
    try:
        with source.open() as stream, io.TextIOWrapper(stream, encoding) as text:
            if text.read(1) != "\ufeff":
                text.seek(0)
            yield text
    except UnicodeError as error:
        raise InputError(
            f"{source.name} is not valid {encoding} ({error}). "
            f"Save it as UTF-8, or name its encoding with {options.setting('encoding')}."
        ) from error


def _given(options: ReadOptions) -> str | None:
    if options.encoding is None:
        return None
    try:
        "a".encode(options.encoding)  # unlike a look-up, this refuses codecs such as zip
    except (LookupError, ValueError):
        raise InputError(
            f"{options.setting('encoding')}: {options.encoding!r} is no known encoding. "
            "Use a name such as utf-8, utf-16 or cp1252."
        ) from None
    return codecs.lookup(options.encoding).name


def _marked(head: bytes) -> str | None:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero byte beside each digit.
    for encoding, high, low in ("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2]):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def _is_utf8(source: Source) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    with source.open() as stream:
        try:
            while block := stream.read(1 << 20):
                decoder.decode(block)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return False
    return True


def _guess_code_page(source: Source, options: ReadOptions) -> str:
    words = _non_ascii_words(source)
    foreign = [word for word in words if not _decodes(word)]
    place = f"{source.name}, row {words[foreign[0]]}"
    if len(foreign) <= len(words) / 2 or _has_utf8_accents(words):
        raise InputError(
            f"{place}: {shown(foreign[0].decode(errors='replace'))} is not UTF-8, though other text in "
            f"the file is. Type it again and save as UTF-8, or set {options.setting('encoding')}."
        )
    if all(WESTERN_WORD.fullmatch(word.decode("cp1252", "replace")) for word in words):
        return "cp1252"

    from charset_normalizer import from_bytes

    # Only the words are shown to the detector: in a table, digits would drown them.
    guesses = list(from_bytes(b" ".join(words), cp_isolation=CODE_PAGES))
    if len(guesses) == 1 or (guesses and guesses[0].coherence > guesses[1].coherence + 0.2):
        return guesses[0].encoding
    pages = [guess.encoding for guess in guesses] or CODE_PAGES[:3]
    readings = ", ".join(f"{shown(foreign[0].decode(page, 'replace'))} in {page}" for page in pages[:5])
    raise InputError(
        f"{place}: the text is not UTF-8, and its encoding is unclear: it reads {readings}. "
        f"Name the encoding with {options.setting('encoding')}, or save the file as UTF-8."
    )


def _non_ascii_words(source: Source) -> dict[bytes, int]:
    """A sample of the words that are not plain ASCII, with the line on which each first stands."""
    words: dict[bytes, int] = {}
    invalid = 0
    with source.open() as stream, io.TextIOWrapper(stream, "latin-1") as text:
        for number, line in enumerate(text, 1):
            if line.isascii():
                continue
            for word in re.findall(rb'[^\t\n ,;"]+', line.encode("latin-1")):
                valid = _decodes(word)
                invalid += not valid
                if not word.isascii() and (not valid or len(words) < SAMPLE_WORDS):
                    words.setdefault(word, number)
            if invalid > SAMPLE_WORDS:
                break
    return words


def _has_utf8_accents(words: dict[bytes, int]) -> bool:
    """Whether a word has an accent in UTF-8 amid ASCII letters, which hardly ever happens by chance."""
    return any(re.search(rb"[A-Za-z][\xc3-\xc5]", word) and _decodes(word) for word in words)


def _decodes(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True
