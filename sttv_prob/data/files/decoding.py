"""From the bytes of a text file to UTF-8."""

import codecs
import re
from collections.abc import Iterator

import numpy as np

from sttv_prob.data.files.table import Table
from sttv_prob.errors import InputError

_BLOCK = 100_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# The letters beyond ASCII of each language, by the Windows code page that it is written in.
_ALPHABETS = {
    "cp1252": ("àâæçéèêëîïôœùûü", "äöüßé", "áéíñóúü", "áàâãçéêíóôõú", "àèéìòù", "åäæéöø"),
    "cp1250": ("áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "ąćęłńóśźż", "áéíóöőúüű", "ăâîşţ", "čćđšž"),
    "cp1254": ("âçğıİîöşûü",),
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž"),
}  # fmt: skip
_WESTERN_SIGNS = "µ°ºª²³±×÷§©®™€£¥¢«»‘’“”„–—…•·´¿¡½¼¾‰\xa0"
# What other scripts, and other code pages' letters, look like when read as cp1252.
_GARBLED = re.compile(
    r"[À-ÿ]{3}|(?<![A-Za-z])(?![àéèåøÅØ×÷]\b)[À-ÖØ-öø-ÿ]+(?![A-Za-zÀ-ÿ])|[À-ÿ][¡-©¬-¹¼-¿]"
    r"|[A-Za-z][£¥¿¡½¼¾§©±³„][A-Za-zÀ-ÿ]|[£¥³][a-zà-ÿ]|[a-z][¿¡£¥¾]|[a-z]{3}³"
)
_CODE_PAGES = [*(f"cp{n}" for n in range(1250, 1259)), "cp874", "cp932", "gbk", "cp949", "cp950"]


def _marked(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:2000]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > max(len(zeros) / 4, 0.8 * start.count(0)):
            return encoding
    return None


def _fits_a_language(text: str, code_page: str) -> bool:
    signs = {sign for sign in text if not sign.isascii()} - set(_WESTERN_SIGNS)
    return any(signs <= set(letters + letters.upper()) for letters in _ALPHABETS[code_page])


def _line_at(content: bytes, position: int) -> int:
    return len(content[: position + 1].splitlines())


def _unusual_cells(content: bytes, first: int) -> list[bytes]:
    """DistinctValues beyond ASCII: the early ones, and the first to hold each such byte."""
    used = set(content.translate(None, bytes(range(128))))
    parts = [content[max(first - 40, 0) : first + 100_000]]
    parts += [content[max(at - 40, 0) : at + 40] for at in sorted(map(content.find, used))]
    cells = re.split(rb'[,;\t"\r\n]', b"\n".join(parts))
    return [cell for cell in dict.fromkeys(cells) if not cell.isascii()]


def _code_page(content: bytes, first: int, table: Table) -> str:
    """cp1252, if the text reads well in it. No byte says which code page a file is in."""
    words = _unusual_cells(content, first)
    sample, line = b"\n".join(words), _line_at(content, first)
    western = sample.decode("cp1252", "replace")
    known = "".join(_ALPHABETS["cp1252"])
    foreign = {s for s in western if not s.isascii()} - set(known + known.upper() + _WESTERN_SIGNS)
    rivals = [
        page
        for page in _ALPHABETS
        if (text := sample.decode(page, "replace")) != western and _fits_a_language(text, page)
    ]
    if not foreign and not _GARBLED.search(western):
        if not rivals:
            return "cp1252"
        if _fits_a_language(western, "cp1252"):
            word = next(w for w in words if w.decode("cp1252") != w.decode(rivals[0]))
            table.warnings.append(
                f"The file does not say its encoding, and was read as Western European, which "
                f'gives {word.decode("cp1252")!r}. If that is right, pass encoding="cp1252". If '
                f'it should be {word.decode(rivals[0])!r}, pass encoding="{rivals[0]}".'
            )
            return "cp1252"
    if re.search(rb"[A-Za-z]\xc3[\x80-\xbf]", sample):
        raise InputError(
            f"The file mixes encodings: parts are UTF-8, but line {line} is not. Retype that "
            "line's accents and save the file as UTF-8, or name one `encoding` for all of it."
        )
    from charset_normalizer import from_bytes

    ranked = [match.encoding for match in from_bytes(sample[:20_000], cp_isolation=_CODE_PAGES)]
    pages = list(dict.fromkeys([*rivals, *ranked[:4], "cp1251", "cp1252"]))
    readings = (f'encoding="{p}" gives {words[0].decode(p, "replace")[:30]!r}' for p in pages)
    raise InputError(
        f"The file is not UTF-8 (see line {line}), and does not say which encoding it has. Name "
        f"the one that reads well, or save the file as UTF-8: {', '.join(readings)}."
    )


def blocks(content: bytes, start: int = 0) -> Iterator[bytes]:
    """Pieces that fit in the processor's cache, which are quicker to pass over than the whole."""
    return (content[at : at + _BLOCK] for at in range(start, len(content), _BLOCK))


def _has_windows_signs(block: bytes) -> bool:
    return bool((np.frombuffer(block, np.int8) < 0xA0 - 256).any())


def _recode(content: bytes, encoding: str) -> bytes:
    if encoding == "utf-8" and content.isascii():
        return content
    if encoding == "cp1252" and not any(map(_has_windows_signs, blocks(content))):
        encoding = "latin-1"  # the same then, and far faster
    pieces = codecs.iterdecode(blocks(content), encoding)
    if codecs.lookup(encoding).name != "utf-8":
        return b"".join(piece.encode() for piece in pieces)
    for _ in pieces:  # only to check it
        pass
    return content


def _first_fault(content: bytes, encoding: str) -> int:
    try:
        content.decode(encoding)
    except UnicodeDecodeError as error:
        return error.start
    return 0


def as_utf8(content: bytes, encoding: str | None, table: Table) -> bytes:
    """The text in UTF-8, without a byte-order mark or padding."""
    marked = _marked(content)
    if not (marked or encoding) and len(re.findall(rb"[\x01-\x08\x0e-\x19]", content[:2000])) > 4:
        raise InputError(
            "The file is neither text nor Excel, Stata, SAS, SPSS or Parquet. Save it as CSV."
        )
    chosen = encoding or marked or "utf-8"
    try:
        b"text".decode(chosen, "ignore")
    except (LookupError, TypeError):
        raise InputError(f'`encoding` must be a name such as "cp1250", not {chosen!r}.') from None
    try:
        content = _recode(content, chosen)
    except UnicodeError:
        first = _first_fault(content, chosen)
        if encoding or marked:
            raise InputError(
                f"Line {_line_at(content, first)} is not {chosen} text: the file is damaged, or "
                "needs another `encoding`."
            ) from None
        chosen = _code_page(content, first, table)
        content = _recode(content, chosen)
    table.facts["encoding"] = chosen
    if re.search(rb"\r[^\n]", content[:_BLOCK]):  # pandas loses fields after a bare \r
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    content = content.replace(b"\0", b"") if b"\0" in content else content
    return content.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
