"""Dates used as labels, rewritten as YYYY-MM-DD."""

import datetime
import re
import unicodedata

from orchestrator.data_files.cells import plain
from orchestrator.data_files.data_file import DataFile, shown
from orchestrator.data_files.options import DATE_ORDERS

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "january januar janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_TIME = re.compile(r"(?:t|,? +)(\d{1,2}):(\d\d)(?::(\d\d)(\.\d+)?)? ?(am|pm)?(?:z|\+00:?00)?$")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +| ?\([月火水木金土日]\)")
_DIGITS = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_COUNTED = re.compile(r"(令和|平成|昭和)?(\d{1,4})[年년] ?(\d{1,2})[月월] ?(\d{1,2})[日일]")
_ERAS = {None: 0, "令和": 2018, "平成": 1988, "昭和": 1925}
_NAMED = (
    re.compile(r"(?P<d>\d\d?)(?:st|nd|rd|th|er)?\W*(?:de |of )?(?P<m>[a-z]+)\W*(?:de )?(?P<y>\d+)"),
    re.compile(r"(?P<m>[a-z]+)\W+(?P<d>\d\d?)(?:st|nd|rd|th)?\W+(?P<y>\d+)"),
    re.compile(r"(?P<y>\d{4})\W(?P<m>[a-z]+)\W(?P<d>\d\d?)"),
)
_DATE_HEADER = re.compile(r"(?<![a-z])(?:date|datum|fecha|data)(?![a-z])|日付|年月日|調査日|日期")
#: Day 0 of a spreadsheet's serial numbers.
_EPOCH = datetime.date(1899, 12, 30)


def iso_dates(labels: list[str], column: str, data_file: DataFile) -> dict[str, str]:
    """The labels that are dates, each with its ISO spelling."""
    dated = _DATE_HEADER.search(plain(column)) is not None
    if dated and (serials := _serial_dates(labels)):
        first = labels[0]
        data_file.note(f"{shown(column)} is read as dates: {first} is {serials[first]}.")
        return serials
    readings = {label: found for label in labels if (found := _readings(label, dated, data_file))}
    # Among other labels, 1.2.10 is more likely a plot than a day.
    if 2 * len(readings) <= len(labels):
        readings = {label: found for label, found in readings.items() if re.search(r"\d{4}", label)}
    orders = [order for order in DATE_ORDERS if all(order in found for found in readings.values())]
    if data_file.options.dates in orders:
        orders = [data_file.options.dates]
    choices = [{label: found[order] for label, found in readings.items()} for order in orders]
    if choices and all(choice == choices[0] for choice in choices):
        return choices[0]
    label, found = max(readings.items(), key=lambda item: len(set(item[1].values())))
    spell = data_file.options.spell
    if not choices:
        raise data_file.error(
            f"the dates in {shown(column)} are not all in one order of day, month and year. "
            "Write them as YYYY-MM-DD."
        )
    doubt = f"{shown(column)} = {label} may mean " + " or ".join(
        f"{found[order]} ({spell('dates', order)})" for order in orders
    )
    # Either order groups the rows alike, unless one day is spelt in two ways.
    if any(len(set(choice.values())) < len(choice) for choice in choices):
        raise data_file.error(f"{doubt}. Say which.")
    data_file.warn(f"{doubt}. Until you say which, these labels stay as written.")
    return {}


def _serial_dates(labels: list[str]) -> dict[str, str]:
    """For a column of spreadsheet day numbers (1954 to 2064), or of dates such as 20240131."""
    if not all(re.fullmatch(r"[2-5][0-9]{4}|(19|20)[0-9]{6}", label) for label in labels):
        return {}
    dates = {
        label: str(_EPOCH + datetime.timedelta(int(label)))
        if len(label) == 5
        else _date(label[:4], label[4:6], label[6:])
        for label in labels
    }
    return dates if all(dates.values()) else {}


def _readings(label: str, dated: bool, data_file: DataFile) -> dict[str, str]:
    """The date that the label is under each order that allows it."""
    text, time = _WEEKDAY.sub("", plain(label)), ""
    if clock := _TIME.search(text):
        hour = int(clock[1]) % 12 + 12 * (clock[5] == "pm") if clock[5] else int(clock[1])
        time = f" {hour:02}:{clock[2]}:{clock[3] or '00'}{(clock[4] or '').rstrip('.0')}"
        text, time = text[: clock.start()], "" if time == " 00:00:00" else time
    if (parts := _DIGITS.fullmatch(text)) and len(parts[1]) != 4:
        first, mark, second, third = parts.groups()
        if len(third) != 4 and not (dated or mark == "/" or data_file.options.dates):
            return {}
        dates = {"dmy": _date(third, second, first)}
        # Nobody who puts the month first writes points.
        if mark != "." or data_file.options.dates:
            dates["mdy"] = _date(third, first, second)
        if len(third) != 4 and (mark != "." or data_file.options.dates):
            dates["ymd"] = _date(first, second, third)
    else:
        dates = dict.fromkeys(DATE_ORDERS, _plain_date(text))
    return {order: date + time for order, date in dates.items() if date}


def _plain_date(text: str) -> str:
    """A date that can be read in only one way, or ""."""
    if parts := _DIGITS.fullmatch(text):
        return _date(parts[1], parts[3], parts[4])
    if parts := _COUNTED.fullmatch(text):
        return _date(str(_ERAS[parts[1]] + int(parts[2])), parts[3], parts[4])
    bare = "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))
    for pattern in _NAMED:
        if (parts := pattern.fullmatch(bare)) and len(parts["m"]) >= 3:
            months = [at for at, names in enumerate(_MONTHS, 1) if f" {parts['m']}" in f" {names}"]
            return _date(parts["y"], str(months[0]), parts["d"]) if len(months) == 1 else ""
    return ""


def _date(year: str, month: str, day: str) -> str:
    if len(year) == 2:
        year = ("20" if int(year) < 50 else "19") + year
    try:
        date = datetime.date(int(year), int(month), int(day))
    except (ValueError, OverflowError):
        return ""
    return str(date) if 1700 <= date.year < 2200 else ""
