"""Turns bytes into lines of text, whatever their encoding and line ends."""

import codecs
import io
from collections.abc import Iterable, Iterator

import charset_normalizer

from shiftwatch_service.reading.errors import ReadError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
BYTE_ORDER_MARKS: dict[tuple[bytes, ...], str] = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
OTHER_FORMATS = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a workbook or a zip archive; save the data as CSV",
    (b"\x1f\x8b",): "compressed; pipe it through `gzip -dc`, and give - as the file",
    (b"PAR1",): "a Parquet file; save the data as CSV",
    (b'{"', b"[{", b"{\n", b"[\n"): "JSON; save the data as CSV",
}


def decode_lines(
    chunks: Iterable[bytes], encoding: str | None, notices: list[str]
) -> Iterator[list[str]]:
    """Yield the whole lines that each chunk completes. The first chunk settles the encoding."""
    decoder = None
    pending = ""
    lines_done = 0
    try:
        for chunk in chunks:
            if decoder is None:
                encoding = encoding or _detect_encoding(chunk, notices)
                decoder = _decoder(encoding)
            *lines, pending = (pending + decoder.decode(chunk)).split("\n")
            lines_done += len(lines)
            yield [_clean(line) for line in lines]
        if decoder and (last := pending + decoder.decode(b"", final=True)):
            yield [_clean(last.removesuffix("\n"))]
    except UnicodeError as error:
        before = error.object[: error.start] if isinstance(error, UnicodeDecodeError) else b""
        line = lines_done + before.count(b"\n") + 1
        raise ReadError(
            f"line {line} is not {encoding} text; name the right encoding with --encoding"
        ) from error


def _clean(line: str) -> str:
    """Drop byte-order marks, and the end-of-file mark that DOS programs write."""
    return line.strip("\ufeff\x1a")


def _decoder(encoding: str) -> io.IncrementalNewlineDecoder:
    try:
        "a".encode(encoding)  # Refuses codecs that are not for text, too.
    except LookupError as error:
        raise ReadError(f"--encoding {encoding} is unknown; try utf-8 or cp1252") from error
    return io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), translate=True)


def _detect_encoding(data: bytes, notices: list[str]) -> str:
    for marks, encoding in BYTE_ORDER_MARKS.items():
        if data.startswith(marks):
            return encoding
    for marks, description in OTHER_FORMATS.items():
        if data.startswith(marks):
            raise ReadError(f"the input is {description}")
    wide = b"\0" in data[:1024]
    if not wide and _is_utf8(data):
        return "utf-8"
    candidates = ["utf_16_le", "utf_16_be", "utf_32_le", "utf_32_be"] if wide else None
    matches = charset_normalizer.from_bytes(data, cp_isolation=candidates)
    # A table has too few letters to tell most code pages apart, so the commonest wins a tie.
    # Digits are the same in all of them, so a wrong guess changes no number.
    plausible = [name for match in matches for name in match.could_be_from_charset]
    if not plausible:
        raise ReadError("the input is not text; save it as CSV, or pass --encoding")
    encoding = "cp1252" if "cp1252" in plausible else plausible[0]
    notices.append(f"the input is not UTF-8, and was read as {encoding}; --encoding overrides that")
    return encoding


def _is_utf8(data: bytes) -> bool:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data)
    except UnicodeDecodeError:
        return False
    return True
