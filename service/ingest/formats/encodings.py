"""Finds a text file's encoding, and writes the file again as UTF-8.

charset-normalizer tells other scripts apart. Among the Latin code pages it is often wrong on a few accented names, so
those are told apart here.
"""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path

from charset_normalizer import from_bytes

from service.errors import UnreadableFile
from service.ingest.options import ReadLimits

PIECE = 2**20
SAMPLE = 2**15
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The characters that each code page is used for. Text in another code page seldom decodes to these alone.
WESTERN = "àáâãäåæçèéêëìíîïñòóôõöøùúûüßœ\xa0€£°ºª§·«»¿¡‘’“”–—…•×±µ½®©™´"
LATIN_CODE_PAGES = {
    "windows-1252": WESTERN + "šý²",
    "windows-1250": "áäąăâćčçďéęěíîĺľłńňóôöőŕřśšşťţúůüűýźżž\xa0€°–„“”’",
    "mac-roman": WESTERN,
    "cp850": WESTERN,
}
OTHER_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "cp949", "cp950", "gb18030"]
MIXED = "utf-8 with some windows-1252"


@dataclass(frozen=True)
class Encoding:
    """A codec's name, and the note that tells the user of it."""

    name: str
    note: str | None = None

    def decode(self, data: bytes) -> str:
        return _decoder(self.name, "replace").decode(data, final=True)


def declared_encoding(path: Path, asked: str | None) -> Encoding | None:
    """Return the encoding that the user names or the first bytes show. None stands for UTF-8 until proved wrong."""
    with path.open("rb") as file:
        start = file.read(4096)
    marked = next((name for mark, name in BYTE_ORDER_MARKS.items() if start.startswith(mark)), None)
    even, odd = start[::2].count(0), start[1::2].count(0)
    is_wide = max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20
    wide = marked or (("utf-16-le" if odd > even else "utf-16-be") if is_wide else None)
    if asked:
        # Python's utf-16 insists on a byte-order mark.
        return Encoding(wide if wide and codecs.lookup(asked).name == "utf-16" else asked)
    return Encoding(wide, f"Read the text as {wide.upper()}. To change that, set encoding.") if wide else None


def guess_encoding(path: Path) -> Encoding:
    """Guess the encoding of a file that is not UTF-8, with a word for the user to check it by."""
    sample = _accented_fields(path)
    as_utf8 = sample.decode("utf-8", errors="replace")
    broken = as_utf8.count("\ufffd")
    if len(re.findall(r"[\xa0-\u024f\u2010-\u20ac]", as_utf8)) * 2 >= broken or broken * 10 < _high_bytes(sample):
        name = MIXED
    else:
        name = _latin_code_page(sample) or _other_code_page(sample)
    fields = (field for field in sample.split(b"\n") if "\ufffd" in field.decode("utf-8", errors="replace"))
    example = Encoding(name).decode(next(fields, b"")).strip()[:40]
    return Encoding(
        name,
        f"The text is not UTF-8 and was read as {name}, which gives '{example}'. If that is wrong, set encoding.",
    )


def write_utf8(source: Path, target: Path, encoding: Encoding, limits: ReadLimits) -> None:
    """Copy `source` to `target` as UTF-8, or refuse it at the first line that is not in `encoding`."""
    decoder = _decoder(encoding.name, "strict")
    line, size = 1, 0
    with source.open("rb") as original, target.open("wb") as written:
        while True:
            piece = original.read(PIECE)
            state = decoder.getstate()
            try:
                text = decoder.decode(piece, final=not piece)
                size += written.write(text.encode())
            except UnicodeError as error:
                lenient = _decoder(encoding.name, "replace")
                lenient.setstate(state)
                line += _line_ends(lenient.decode(piece).partition("\ufffd")[0])
                message = (
                    f"Line {line:,} is not {encoding.name} text, or the file is cut off there. "
                    "Set encoding to the one that it was saved in, or save it as UTF-8."
                )
                raise UnreadableFile.at("encoding", message, code="wrong_encoding") from error
            limits.check_bytes(size)
            line += _line_ends(text)
            if not piece:
                return


def _line_ends(text: str) -> int:
    return text.count("\n") or text.count("\r")


def _decoder(name: str, errors: str) -> codecs.IncrementalDecoder:
    if name == MIXED:
        return codecs.getincrementaldecoder("utf-8")("cutline-windows-1252")
    return codecs.getincrementaldecoder(name)(errors)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("windows-1252", errors="replace"), error.end


codecs.register_error("cutline-windows-1252", _as_windows_1252)


def _accented_fields(path: Path) -> bytes:
    """Fields with bytes beyond ASCII, one a line, from as far into the file as it takes to find enough."""
    fields: dict[bytes, None] = {}
    size = 0
    with path.open("rb") as file:
        while size < SAMPLE and (piece := file.read(PIECE // 8) + file.readline(4096)):
            if not piece.isascii():
                split = re.split(rb'[,;\t"\r\n]', piece.removeprefix(codecs.BOM_UTF8))
                fields |= dict.fromkeys(field for field in split if not field.isascii())
                size = sum(map(len, fields))
    return b"\n".join(fields)


def _high_bytes(sample: bytes) -> int:
    return len(re.findall(rb"[\x80-\xff]", sample))


def _latin_code_page(sample: bytes) -> str | None:
    """Latin scripts put an accent here and there. Other scripts fill whole words with bytes beyond ASCII."""
    if 2 * sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample))) > _high_bytes(sample):
        return None

    def oddities(name: str) -> int:
        text = sample.decode(name, errors="replace")
        foreign = sum(letter.lower() not in LATIN_CODE_PAGES[name] for letter in re.findall(r"[^\x00-\x7f]", text))
        misplaced = re.findall(r"[a-z][À-ÞŠŽŒŚŤŹ]|[A-Za-z][£€°§«»¿¡“”…•×±µ½®©™][a-z]", text)
        return foreign + len(misplaced) + 1000 * text.count("\ufffd")

    # Windows-1252 is by far the commonest, so it keeps the benefit of a little doubt.
    doubt = _high_bytes(sample) / 10
    return min(LATIN_CODE_PAGES, key=lambda name: oddities(name) - doubt * (name == "windows-1252"))


def _other_code_page(sample: bytes) -> str:
    best = from_bytes(sample, cp_isolation=OTHER_CODE_PAGES).best()
    return best.encoding if best else "windows-1252"
