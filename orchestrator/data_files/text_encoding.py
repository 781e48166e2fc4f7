"""From bytes in any encoding, with any line ends, to UTF-8 whose lines end in LF or CRLF."""

import codecs
import re

import numpy as np

from orchestrator.data_files.data_file import DataFile

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SAMPLE = 1 << 16
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_HIGH = re.compile(rb"[\x80-\xff]")
_WESTERN_SIGNS = set("\xa0°²³µ±×÷–—‘’“”„…€£§·ºª«»¿¡¼½¾‰©®™´")


def decode(content: bytes, data_file: DataFile) -> bytes:
    content = _as_utf8(content, data_file).removeprefix(codecs.BOM_UTF8)
    start = content[:_SAMPLE]
    if len(_CONTROL.findall(start.replace(b"\0", b""))) > 2 + len(start) // 100:
        raise _not_text(data_file)
    if b"\r" in content and _has_lone_return(content):
        # A program writes \r\r\n when it adds the \r that Windows adds too.
        content = re.sub(rb"\r\r?\n|\r", b"\n", content)
    if b"\0" in content:  # Padding from fixed-width exports.
        content = content.replace(b"\0", b"")
    return content.removesuffix(b"\x1a")


def _has_lone_return(content: bytes) -> bool:
    codes, step = np.frombuffer(content, np.uint8), 1 << 17
    pieces = (codes[start : start + step + 1] for start in range(0, len(codes), step))
    return content.endswith(b"\r") or any(
        ((piece[:-1] == ord("\r")) > (piece[1:] == ord("\n"))).any() for piece in pieces
    )


def _not_text(data_file: DataFile) -> Exception:
    return data_file.error(
        "this is not a table that can be read. Save it as CSV, xlsx or Parquet, plain or gzipped."
    )


def _as_utf8(content: bytes, data_file: DataFile) -> bytes:
    # A byte-order mark outranks the option, which in a study covers every file.
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    encoding = encoding or data_file.options.encoding or _unmarked_utf16(content)
    if encoding is None:
        if content.isascii() or _decodes(content, "utf-8"):
            return content
        encoding = _code_page(content, data_file)
    elif codecs.lookup(encoding).name == "shift_jis":
        encoding = "cp932"  # What Windows calls Shift-JIS, with signs such as ① and ㎡.
    if "utf" not in encoding.lower() and not content.isascii() and _decodes(content, "utf-8"):
        data_file.warn(f"read as {encoding}, as asked, though the file looks like UTF-8.")
    try:
        return content.decode(encoding).encode()
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise data_file.error(
            f"the text is not valid {encoding}. Save the file again as UTF-8, or name its "
            f"encoding with {data_file.options.spell('encoding', 'NAME')}.",
            line,
        ) from None


def _unmarked_utf16(content: bytes) -> str | None:
    """Digits and separators leave a zero in every second byte."""
    even, odd = content[:_SAMPLE:2], content[1:_SAMPLE:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if 4 * high.count(0) > len(high) and high.count(0) > 4 * low.count(0):
            return encoding
    return None


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _code_page(content: bytes, data_file: DataFile) -> str:
    """Windows-1252 or Shift-JIS, if the text makes sense in just one of them."""
    if len(_CONTROL.findall(content, 0, _SAMPLE)) > 2 + min(len(content), _SAMPLE) // 100:
        raise _not_text(data_file)
    first = next(_HIGH.finditer(content)).start()
    start = max(first - 1, 0) if first > _SAMPLE else 0
    sample = content[start : first + _SAMPLE]
    western = _decodes(content, "cp1252") and _reads_as_western(sample)
    japanese = _decodes(content, "cp932") and _reads_as_japanese(sample)
    spell = data_file.options.spell
    if western == japanese:
        try:
            content.decode()
        except UnicodeDecodeError as error:
            first = error.start
        raise data_file.error(
            "the text is not UTF-8, and its encoding cannot be told. Save the file again as UTF-8, "
            f"or give {spell('encoding', 'NAME')}: cp1252 (Western), shift-jis, cp1250 (Central "
            "European), cp1251 (Cyrillic), gbk or cp949 (Korean).",
            content.count(b"\n", 0, first) + 1,
        )
    name = "Windows-1252" if western else "Shift-JIS"
    data_file.note(f"read as {name}. If names look wrong, give {spell('encoding', 'NAME')}.")
    return "cp1252" if western else "cp932"


def _reads_as_western(sample: bytes) -> bool:
    """Whether accented letters stand among plain ones, and the other signs are everyday ones."""
    if re.search(rb"[\xc2\xc3][\x80-\xbf]|[\x80-\xff]{4}", sample):  # UTF-8, or another script.
        return False
    text = sample.decode("cp1252")
    if any(not (c.isascii() or c.isalpha() or c in _WESTERN_SIGNS) or c in "ƒˆ" for c in set(text)):
        return False
    words = re.findall(r"[A-Za-zÀ-ÖØ-öø-ÿŒœŠšŽžŸ]{2,}", text)
    return all(re.search("[A-Za-z]", word) for word in words)


def _reads_as_japanese(sample: bytes) -> bool:
    """Whether most two-byte characters are kana, signs or first-level kanji.

    Those have first bytes up to 0x98. Chinese, Korean and Cyrillic text has none, and in Western
    text they arise only from a dash or an apostrophe within a word, as in Hawai‘i.
    """
    pairs = list(re.finditer(rb"[\x81-\x9f\xe0-\xfc].", sample))
    everyday = [pair for pair in pairs if pair[0][0] <= 0x98]
    within_words = all(
        re.fullmatch(rb"[A-Za-z0-9 ][\x91\x92\x96\x97][A-Za-z]", sample[p.start() - 1 : p.end()])
        for p in everyday
    )
    return 2 * len(everyday) > len(pairs) and not within_words
