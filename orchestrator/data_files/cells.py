"""What a single cell looks like, for finding a table's shape. `numbers` does the exact reading."""

import re
import unicodedata
from functools import lru_cache

#: In lower case, after NFKC, which turns … into three points.
MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "null", "none", "*", ".", "..", "..."}
    | {"-", "--", "‐", "–", "—", "―", "−", "ー"}
)
#: Words that stand in place of a measurement, and so mark a row as data and not as headers.
_RESULTS = re.compile(r"edge|vacant|missing|[+-]?inf(inity)?|#[a-z/0]+[!?]|#formula|\?+")
_NUMBER = re.compile(
    r"(?:[~〜<>≤≥≦≧]=? ?)?[+\-−]?"
    r"(?:(?:\d+|\d{1,3}(?:,\d\d)*(?:[,. '’]\d{3})+)(?:[.,]\d+|\.)?|[.,]\d+)"
    r"(?:e[+-]?\d+)? ?(?:[%+~〜]|以上|以下)?"
)
#: A comment, the fence around a pasted table, or a footnote.
REMARK = r"(?i)^(?:#\s|##|#$|```|※|(?:sources?|notes?|quelle|fuente|注\d*|出典|資料) ?[:：)）])"


def plain(cell: str) -> str:
    """Lower case, with full-width forms and odd spaces made ordinary."""
    return (cell if cell.isascii() else unicodedata.normalize("NFKC", cell)).strip().lower()


# Several steps ask about the same cells, and a wide table repeats a few values.
@lru_cache(maxsize=1024)
def is_number(cell: str) -> bool:
    """Whether the cell is a number in some country's spelling, or an open class."""
    return len(cell) < 100 and _NUMBER.fullmatch(plain(cell)) is not None


@lru_cache(maxsize=1024)
def is_word(cell: str) -> bool:
    """Whether the cell is text that could be a header: no number, nor a stand-in for one."""
    text = plain(cell)
    return text not in MISSING and not _RESULTS.fullmatch(text) and not _NUMBER.fullmatch(text)


def is_remark(cell: str) -> bool:
    return re.match(REMARK, cell.strip()) is not None
