"""From the bytes of any encoding to UTF-8."""

from __future__ import annotations

import codecs
import contextlib
import re
from collections.abc import Sequence

from streamcp.errors import SettingError
from streamcp.io.cells.text import fold
from streamcp.io.options import Notify

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gbk", "cp949", "big5", "cp850")
_KANA = re.compile("[\u3041-\u30ff]{2}")
_STRAYS = re.compile("[\udc80-\udcff]")  # bytes that are not UTF-8, as surrogateescape keeps them
_NOT_ASCII = re.compile(rb"[\x80-\xff]+")


def encoding_of(head: bytes, stated: str | None) -> str | None:
    """Name the encoding that the first bytes show or that was stated, if there is one."""
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    if stated is not None:
        name = _checked(stated)
        return f"{name}-le" if name in ("utf-16", "utf-32") else name
    sample = head[:512]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _checked(name: str) -> str:
    try:
        b"\n\0\0\0".decode(name, "replace")
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise SettingError(
            f"--encoding {name} is not a known text encoding; try utf-8, utf-16 or cp1252"
        ) from None


class Decoder:
    """Converts whole lines to UTF-8. With no `encoding` it expects UTF-8, and guesses if wrong.

    Digits and separators are the same in every code page, so a wrong guess can misspell a name or
    a key but never change a number. `wanted` are column names that the right guess would reveal.
    """

    def __init__(
        self, encoding: str | None, name: str, wanted: Sequence[str], notify: Notify
    ) -> None:
        self.encoding = encoding
        self._name = name
        self._wanted = [fold(column) for column in wanted if not column.isascii()]
        self._notify = notify

    def to_utf8(self, lines: bytes) -> bytes:
        """Convert a run of whole lines."""
        wide = self.encoding is not None and self.encoding.startswith(("utf-16", "utf-32", "iso20"))
        if not wide and lines.isascii():
            return lines
        if self.encoding is None:
            if _is_utf8(lines):
                return lines
            self._guess(lines)
        assert self.encoding is not None
        if self.encoding.startswith(_MIXED):
            return _with_strays_read(lines, self.encoding.removeprefix(_MIXED)).encode()
        return lines.decode(self.encoding, "backslashreplace").encode("utf-8", "backslashreplace")

    def _guess(self, lines: bytes) -> None:
        foreign = [line for line in lines.splitlines() if not line.isascii()][:500]
        broken = [line for line in foreign if not _is_utf8(line)]
        text = b"\n".join(foreign).decode("utf-8", "surrogateescape")
        mostly_utf8 = len(re.findall("[^\0-\x7f]", text)) >= 2 * len(_STRAYS.findall(text))
        page = "cp1252" if mostly_utf8 else self._likeliest(b"\n".join(broken))
        # Western text is hardly ever valid UTF-8 by chance, so what is valid can be trusted.
        self.encoding = _MIXED + page if page == "cp1252" else page
        self._notify(
            f"{self._name} has text that is not UTF-8, which is read as {page}; "
            "if names or keys look wrong, give --encoding"
        )

    def _likeliest(self, sample: bytes) -> str:
        for page in _CODE_PAGES if self._wanted else ():
            if all(column in fold(sample.decode(page, "replace")) for column in self._wanted):
                return page
        with contextlib.suppress(UnicodeDecodeError):  # its second bytes can look like ASCII
            if _KANA.search(sample.decode("cp932")):
                return "cp932"
        runs = [len(run) for run in _NOT_ASCII.findall(sample)]
        if sum(runs) < 2 * len(runs):  # accents come singly, and other scripts in whole words
            return "cp1252"
        import charset_normalizer

        words = dict.fromkeys(re.findall(rb"[^\s,;\"]*[\x80-\xff][^\s,;\"]*", sample))
        best = charset_normalizer.from_bytes(
            b" ".join(words), cp_isolation=list(_CODE_PAGES)
        ).best()
        return "cp1252" if best is None else best.encoding


_MIXED = "utf-8+"


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _with_strays_read(data: bytes, page: str) -> str:
    """Decode UTF-8, and any other bytes in the code page `page`."""
    return _STRAYS.sub(
        lambda stray: stray[0].encode(errors="surrogateescape").decode(page, "backslashreplace"),
        data.decode(errors="surrogateescape"),
    )


def text_in(data: bytes) -> str:
    """Decode a file as editors save it: UTF-8 or UTF-16, or else the code page of Windows."""
    wide = encoding_of(data, None)
    text = data.decode(wide, "replace") if wide else _with_strays_read(data, "cp1252")
    return text.removeprefix("\ufeff")
