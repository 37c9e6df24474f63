"""Decoding text files as editors on any system save them."""

import codecs
import re
from collections.abc import Iterable

#: With this error handler, a byte that is not UTF-8 is read in Windows' Western code page.
OR_WESTERN = "fairtwin-western"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (*(f"cp{n}" for n in (1252, 1250, 1251, *range(1253, 1259), 874)), "mac-roman")
_ASIAN_CODE_PAGES = ("gbk", "cp932", "cp949", "cp950")
# These patterns are slow to compile, and a file in ASCII does not need them.
# Western text has an accent or two inside a word. Other scripts have whole words of high bytes.
_OTHER_SCRIPT = "[\udc80-\udcff]{3}|(?<![A-Za-z])[\udc80-\udcff]{2}(?![A-Za-z])"
# Shift-JIS pairs one high byte with a letter. That byte is no Western sign, or a rare one, or it
# follows another high byte with which it forms UTF-8 by chance.
_PAIRED = (
    "[\udc81\udc8d\udc8f\udc90\udc9d]|[\udc82\udc83\udc86-\udc89\udc8b\udc98][A-Za-z\udc80-\udcff]"
    "|[\udc80-\udcff][\x80-\udbff][\x80-\udcff]"
)
# A cell that is nothing but such pairs, and would start with a dash or a quote in Western text.
_ALL_PAIRS = (
    rb'(?<![^,;\t"\r\n])[\x81-\x9f][\x40-\xfc](?:[\x81-\x9f\xe0-\xea][\x40-\xfc])*(?![^,;\t"\r\n])'
)


def _western(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError) or error.encoding != "utf-8":
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(OR_WESTERN, _western)


def unicode_encoding(content: bytes) -> str:
    """Name the Unicode encoding that the first bytes point to; UTF-8 when they show nothing."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:1024]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) // 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def looks_western(content: bytes) -> bool:
    """Tell whether the bytes that are not UTF-8, if any, stand as accents do in Western text."""
    if content.isascii():
        return True
    text = content.decode("utf-8", "surrogateescape")
    return not (re.search(f"{_OTHER_SCRIPT}|{_PAIRED}", text) or re.search(_ALL_PAIRS, content))


def code_page_of(content: bytes, words: Iterable[str]) -> str | None:
    """Name the code page in which ``content`` holds most of ``words``, if it beats ``decode``."""
    telling = {word.casefold() for word in words if not word.isascii()}

    def found(text: str) -> int:
        text = text.casefold()
        return sum(word in text for word in telling)

    counts = {None: found(content.decode("utf-8", OR_WESTERN))} | {
        page: found(content.decode(page, "replace")) for page in _CODE_PAGES + _ASIAN_CODE_PAGES
    }
    return max(counts, key=counts.__getitem__)


def decode(content: bytes) -> str:
    """Decode Unicode, or else Windows' Western code page. Raises ``UnicodeDecodeError``."""
    encoding = unicode_encoding(content)
    return content.decode(encoding, OR_WESTERN if looks_western(content) else "strict")
