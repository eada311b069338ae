"""Work out the encoding of a text file."""

import codecs
import re
from collections.abc import Sequence
from contextlib import suppress

from charset_normalizer import from_bytes

from .names import fold

_CODE_PAGES = [
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp1255", "cp1256"),
    *("cp932", "gbk", "cp949", "cp950", "cp850", "mac_roman", "latin_1"),
    *("iso8859_7", "cp737", "cp866", "cp852", "cp874"),
]
_RARE = 5  # of those, which are taken only if they spell a name that was asked for
#: A Greek word has one accent, and a sigma of its own at the end. Other scripts read so have not.
_GREEK_WORD = re.compile(
    r"(?=.*[άέήίόύώΆΈΉΊΌΎΏ])(?!.*[άέήίόύώ].*[άέήίόύώ])[Ά-ρσ-ώ][ά-ρσ-ώ]*[ά-ςτ-ώ]|[Α-Ω]+[ΑΗΟΣΝ]"  # noqa: RUF001
)
_HEAD = 2**16


def to_utf8(data: bytes, encoding: str | None, names: Sequence[str]) -> bytes:
    """Recode a file as UTF-8, with plain line ends and without a byte-order mark."""
    if encoding or not data.isascii() or b"\0" in data[:_HEAD]:
        data = _decode(data, encoding, names).encode().removeprefix(codecs.BOM_UTF8)
    if b"\0" in data[:256] and re.search(rb"[\1-\10\16-\31]|^\0{8}", data[:256]):
        raise ValueError(
            "The file is not text in a known encoding. Pass encoding=, or save the data as "
            "CSV, .xlsx, .mat or .npz."
        )
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # DOS ends a file with SUB, and a logger that loses power with NULs. Other NULs are made
    # visible, since pandas would take one for the end of a number.
    return data.rstrip(b"\0\x1a").replace(b"\0", "\N{SYMBOL FOR NULL}".encode())


def _decode(data: bytes, encoding: str | None, names: Sequence[str]) -> str:
    if not (encoding := encoding or _wide_encoding(data[:_HEAD])):
        with suppress(UnicodeDecodeError):
            return data.decode()
        for page in _code_pages(data[:_HEAD], names):
            with suppress(UnicodeDecodeError):
                return data.decode(page)
    try:
        return data.decode(str(encoding))
    except LookupError:
        problem = f"The encoding {encoding!r} is unknown. Try 'utf-8' or 'cp1252'."
    except UnicodeDecodeError as error:
        row = data[: error.start].decode(str(encoding), "replace").count("\n") + 1
        problem = f"Row {row}: the text is not valid {encoding}. Pass the right encoding=."
    raise ValueError(problem)


def _wide_encoding(head: bytes) -> str | None:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    surplus = head[1::2].count(0) - head[::2].count(0)
    return None if abs(surplus) <= len(head) / 4 else "utf-16-le" if surplus > 0 else "utf-16-be"


def _code_pages(head: bytes, names: Sequence[str]) -> list[str]:
    """Rank the code pages: by the requested names that they show, then by how the words read."""

    def shown(page: str) -> int:
        text = fold(head.decode(page, "replace"))
        return sum(fold(name) in text for name in names if not name.isascii())

    # A lone accent or degree sign is too little to guess from, and most often Western.
    words = b" ".join(re.findall(rb"[A-Za-z]*[\x80-\xff]{3}[@-~\x80-\xff]*", head[:4096]))
    guesses = [match.encoding for match in from_bytes(words, cp_isolation=_CODE_PAGES[:-_RARE])]
    # A header is too short for the library to tell Greek from Cyrillic.
    as_greek = re.findall(r"[^\W\d_]{4,}", words.decode("cp1253", "replace"))
    is_greek = 2 * sum(bool(_GREEK_WORD.fullmatch(word)) for word in as_greek) > len(as_greek)
    is_greek |= bool(re.search(rb":\d\d [\xec\xf0]\.?\xec", head))  # its AM and PM
    ranked = ["cp1253"] * is_greek + (guesses if words else []) + _CODE_PAGES
    return sorted(ranked, key=shown, reverse=True)
