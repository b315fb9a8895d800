"""Which encoding a text file is in."""

import codecs
import re
from collections.abc import Collection

from mainswatch.errors import InputError

STRAY_BYTES = "mainswatch.stray_bytes"
"""A decoding error handler for files edited in two encodings. Unlike `replace`, it keeps ids distinct."""
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORDS_BEYOND_ASCII = re.compile(rb"(?<![@-~\x80-\xff])[@-~]*+[\x80-\xff][@-~\x80-\xff]*+")
_SAMPLE_BYTES = 4 << 20
_SIGNS = "°²³µ±·–—‘’“”€£©®§×½\xa0"
# The letters that each Windows code page's languages use. The first of equally good pages wins.
_LATIN_PAGES = {
    "cp1252": ("àáâãäåæçèéêëìíîïñòóôõöøùúûüßœºª",),
    "cp1250": ("ąćęłńóśźż", "áäčďéěíľňóôřšťúůýž", "áéíóöőúüű", "ăâîşţ", "čćđšž"),
    "cp1254": ("çğıİöşüâîû",),
}
_ALPHABET_PAGES = {"cp1251": "оеаинтсрвлкмдпу", "cp1253": "αοιετσνηυρπκμλςάέίόή"}
# For double-byte pages, the ranges of codes that hold the commonly used characters.
_DOUBLE_BYTE_PAGES = {
    "cp949": (rb"[\xb0-\xc8][\xa1-\xfe]", 0.97),
    "gb18030": (rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]", 0.95),
    "cp932": (rb"[\x81-\x83\x88-\x98].", 0.95),
    "cp950": (rb"[\xa1\xa4-\xc6].", 0.85),
}
_PAGES = (
    *_LATIN_PAGES,
    *_ALPHABET_PAGES,
    *_DOUBLE_BYTE_PAGES,
    "cp1255",
    "cp1256",
    "cp1257",
    "cp874",
    "cp850",
)


def choose_encoding(
    data: bytes, place: str, given: str | None, expected: Collection[str] = ()
) -> tuple[str, str | None]:
    """Return the encoding, and a warning if it is a guess.

    Unicode shows in the bytes, and overrules `given`, so that one choice serves a mixture of files.
    Among code pages, which bytes cannot prove, one that spells `expected` is preferred.
    """
    require_encoding(given)
    if unicode := _unicode_form(data):
        return unicode, None
    if given:
        try:
            data.decode(given)
        except UnicodeError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(f"{place}, line {line}: the text is not {given}. Check --encoding.") from None
        return given, None
    if _mostly_utf8(data[:_SAMPLE_BYTES]):
        return "utf-8-sig", None
    page = _likeliest_page(data, expected)
    return page, (
        f"not UTF-8, so it was read as {page}. If a name looks wrong, pass --encoding, or save it as UTF-8."
    )


def require_encoding(name: str | None) -> None:
    try:
        "a".encode(name or "ascii")
    except (LookupError, ValueError):
        raise InputError(
            f'"{name}" is not an encoding. Give --encoding a code page, such as cp1252 or cp949.'
        ) from None


def _unicode_form(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:400]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros):
            return encoding
    if data.isascii() or data.startswith(codecs.BOM_UTF8) or _decodes(data, "utf-8"):
        return "utf-8-sig"
    return None


def _likeliest_page(data: bytes, expected: Collection[str]) -> str:
    sample = data[:_SAMPLE_BYTES]
    words = list(dict.fromkeys(_WORDS_BEYOND_ASCII.findall(sample)))[:500]
    names = [name for name in expected if not name.isascii()][:50]

    def merit(page: str) -> tuple[int, float]:
        spelt = sum(name.encode(page, "xmlcharrefreplace") in sample for name in names)
        likeness = sum(_likeness(word, page) for word in words)
        # Korean's codes are a part of Chinese's, so only a good many of them tell for Korean.
        return spelt, likeness * (0.9 if page == "cp949" and sum(map(len, words)) < 16 else 1)

    return next((page for page in sorted(_PAGES, key=merit, reverse=True) if _decodes(data, page)), "latin-1")


def _mostly_utf8(sample: bytes) -> bool:
    text = sample.decode("utf-8", "replace")
    faults = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - faults > 2 * faults


def _stray_bytes(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("latin-1"), error.end


codecs.register_error(STRAY_BYTES, _stray_bytes)


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _likeness(word: bytes, page: str) -> float:
    """Score from 0 to 1 how much the word, read in this code page, looks like the page's languages."""
    text = word.decode(page, "replace")
    beyond = [letter for letter in text if not letter.isascii()]
    if page in _DOUBLE_BYTE_PAGES:
        common, weight = _DOUBLE_BYTE_PAGES[page]
        usual = [re.fullmatch(common, letter.encode(page, "replace"), re.DOTALL) for letter in beyond]
        return weight * sum(map(bool, usual)) / len(beyond)
    letters = [letter for letter in beyond if letter not in _SIGNS]
    if not letters:
        return 1.0
    if page in _LATIN_PAGES:  # Accents are a minority of a word's letters.
        known = max(sum(c in used or c.lower() in used for c in letters) for used in _LATIN_PAGES[page])
        return known / len(letters) * (1.0 if len(letters) < len(text) or len(text) == 1 else 0.3)
    if page in _ALPHABET_PAGES and len(beyond) == len(text) and text.isalpha():
        frequent = sum(letter.lower() in _ALPHABET_PAGES[page] for letter in letters) / len(letters)
        return min(1.0, 0.3 + frequent) if text.istitle() or text.islower() else 0.7 * frequent
    return 0.0
