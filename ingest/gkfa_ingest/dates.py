"""Dates, as people and instruments write them, in seconds."""

import re
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from gkfa_ingest.errors import InputError
from gkfa_ingest.summer_time import steady_clock
from gkfa_ingest.words import MONTH, MONTHS

Place = Callable[[int], str]  # names a row's cell, for an error

MONTH_SECONDS = 2_629_746  # the Gregorian calendar's mean month
_MONTHLY = 4  # so many dates, each at the same point of its month, are a schedule and no accident
# Hours east of Greenwich. Where a name has two meanings it does not matter, since only differences count.
_ZONES: dict[str, float] = {"UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "IST": 1, "CET": 1, "CEST": 2}
_ZONES |= {"MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "JST": 9, "HST": -10, "BRT": -3, "BRST": -2}
_STANDARD = {"N": -3.5, "A": -4, "E": -5, "C": -6, "M": -7, "P": -8, "AK": -9, "AC": 9.5, "AE": 10, "NZ": 12}
_ZONES |= {
    f"{zone}{season}T": hours + (season == "D") for zone, hours in _STANDARD.items() for season in "SD"
}
_ZONE = re.compile(r"(?<=[\dMm]) ?\(?\b([A-Z]{3,5})\b\)?(?= \d{4}$|$)")
_COMPACT = {6: "%Y%m", 7: "%Y%j", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_YEAR = r"(?P<year>[12]\d{3})"
_PERIODS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_YEAR}[-:_ ]?q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4])[-/ ]?{_YEAR}",
        rf"{_YEAR}(?:[-:_ ]?m|[-/:])(?P<month>\d\d?)",
        rf"(?P<month>\d\d?)[-/]{_YEAR}",
        rf"{_YEAR}[-/ ]?(?P<month>{MONTH})",
        rf"(?P<month>{MONTH})[-/ ,']*{_YEAR}",
        rf"(?P<month>{MONTH})[-/ ']+(?P<year>\d\d)",
        rf"(?P<year>\d\d)-(?P<month>{MONTH})",
    )
]


def month_number(cell: str) -> float:
    return MONTHS.index(cell[:3].lower()) + 1 if re.fullmatch(MONTH, cell, re.IGNORECASE) else np.nan


def full_years(years: np.ndarray) -> np.ndarray:
    """Years of two digits, in the centuries that keep them together."""
    if years.max() >= 100:
        return years
    distinct = np.unique(years)
    first = distinct[np.argmax(np.diff(np.r_[distinct[-1] - 100, distinct]))]  # the one after the widest gap
    return years + 100 * (years < first) + (1900 if first > 30 else 2000)


def from_months(months: np.ndarray) -> np.ndarray:
    return (months - months.min()) * float(MONTH_SECONDS)


def from_periods(cells: list[str]) -> np.ndarray | None:
    """Seconds, in even steps, if the cells are quarters or months such as `1970Q1` and `Jan 1990`."""
    for pattern in _PERIODS:
        if not all(map(pattern.fullmatch, cells)):
            continue
        parts = pd.Series(cells).str.extract(pattern)
        if "quarter" in parts:
            months = 3 * parts.quarter.astype(int)
        else:
            months = parts.month.map(lambda cell: int(cell) if cell.isdecimal() else month_number(cell))
            months = months * (3 if ":" in cells[0] and set(months) == {1, 2, 3, 4} else 1)  # as in 1970:4
        years = parts.year.astype(int).to_numpy()
        # Where the number changes faster than the month, Jan 30 is a day.
        daily = years.max() < 32 and np.count_nonzero(np.diff(years)) > np.count_nonzero(np.diff(months))
        if months.between(1, 12).all() and not daily:
            return from_months(12 * full_years(years) + months.to_numpy())
    return None


def compact(values: np.ndarray, named: bool) -> pd.Series | None:
    """Dates, if the numbers are such as 20240131 or 202401311230. `named` says that the heading agrees."""
    if not (np.isfinite(values).all() and values.min() >= 1e5 and not (values % 1).any()):
        return None
    digits = len(f"{values.max():.0f}")
    years = values // 10.0 ** (digits - 4)
    if digits not in _COMPACT or years.min() < 1700 or years.max() > 2100:
        return None
    # A count may pass through 200001 to 200012, but it does not then leap to 200101.
    if digits < 8 and not named and years.min() == years.max():
        return None
    whole = pd.Series(values.astype(np.int64))
    late = (whole // 10 ** (digits - 10) % 100 == 24) if digits >= 10 else np.zeros(len(whole), bool)
    whole -= late * 24 * 10 ** max(digits - 10, 0)
    stamps = pd.to_datetime(whole.astype(str), format=_COMPACT[digits], errors="coerce")
    return None if stamps.isna().any() else stamps + pd.to_timedelta(late * 24, "h")


def serial(values: np.ndarray, named: bool) -> pd.Series | None:
    """Dates, if the numbers count days since 1900, as a spreadsheet's do."""
    if not (values.min() > 10_000 and values.max() < 70_000):  # from 1927 to 2091
        return None
    minutes = values * 1440
    whole = bool(np.abs(minutes - minutes.round()).max() < 0.08)  # to four decimals of a day
    # Unless the heading says so, the sign is a fraction such as 1/24, which no decimal clock would write.
    if not named and not (whole and np.mean(minutes.round() % 9 > 0) > 0.3):
        return None
    seconds = minutes.round() * 60 if whole else (values * 86400).round(0 if np.ptp(values) > 0.05 else 3)
    return pd.Series(pd.Timestamp("1899-12-30") + pd.to_timedelta(seconds, "s"))


def parse(cells: list[str], place: Place, day_first: bool | None) -> pd.Series:
    """Each cell's moment: in UTC if the cells name their zones, and otherwise as the clock showed it."""
    codes, distinct = pd.factorize(np.array(cells, object))

    def refusal(index: int, complaint: str) -> InputError:
        return InputError(f"{place(int(np.argmax(codes == index)))} holds {distinct[index]!r}{complaint}")

    texts = _month_first(pd.Series(distinct), day_first, refusal)
    with warnings.catch_warnings(action="ignore"):
        stamps = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
        if stamps.isna().any():
            texts = _with_offsets(texts)
            late = texts.str.contains(r"[ T]24:00")
            texts = texts.str.replace(r"([ T])24:00", r"\g<1>00:00", regex=True)
            texts = texts.str.replace(r"^(\d{4})-?W(\d\d)$", lambda week: _monday(*week.groups()), regex=True)
            for form in ("ISO8601", None, "mixed"):  # from the fastest to the most forgiving
                stamps = pd.to_datetime(texts, format=form, utc=True, errors="coerce")
                if stamps.notna().all():
                    break
            stamps += pd.to_timedelta(late * 24, "h")
    for index in np.flatnonzero(stamps.isna())[:1]:
        raise refusal(index, ", which is not a date. Write it like 2024-01-31 12:00.")
    zoned = re.search(r":\d\d(\.\d+)? ?([AP]M )?(Z|UTC|GMT|[+-]\d\d(:?\d\d)?)( \d{4})?$", texts.iloc[0])
    return (stamps if zoned else stamps.dt.tz_localize(None)).iloc[codes].reset_index(drop=True)


def _monday(year: str, week: str) -> str:
    return str(pd.to_datetime(f"{year} {week} 1", format="%G %V %u", errors="coerce"))


def _month_first(
    cells: pd.Series, day_first: bool | None, refusal: Callable[[int, str], InputError]
) -> pd.Series:
    """Spelt out, since pandas would swap day and month in any row where they do not fit."""
    start = r"^(\d{1,2})[-/.](\d{1,2})[-/.]"
    if not cells.str.match(start + r"\d").any():
        return cells
    parts = cells.str.extract(start + r"\d").dropna().astype(int)
    if day_first is None and cells.str.match(r"\d{1,2}\.\d{1,2}\.\d").all():
        day_first = True  # no country writes the month first with dots
    if day_first is None:
        if (parts.max() <= 12).all() and len(parts.drop_duplicates()) > 1 and not _is_monthly(parts):
            raise refusal(
                parts.index[np.argmax(parts[0] != parts[1])],
                ", which may put the day or the month first. Give --day-first or --no-day-first.",
            )
        day_first = bool(parts[0].max() > 12 or (parts[1].max() <= 12 and _is_monthly(parts) == 1))
    for index in parts.index[parts[1 if day_first else 0] > 12][:1]:
        raise refusal(index, ": no such month. See --day-first.")
    return cells.str.replace(start, r"\2/\1/" if day_first else r"\1/\2/", regex=True)


def _is_monthly(parts: pd.DataFrame) -> int:
    """Which field, from 1, is the day, if it is always 1 while the other comes round year after year."""
    for day, month in ((0, 1), (1, 0)):
        if (parts[day] == 1).all() and parts[month].max() >= 10 and (parts[month].diff().abs() >= 9).any():
            return day + 1
    return 0


def _with_offsets(texts: pd.Series) -> pd.Series:
    """Zones as offsets. A place, such as Europe/Berlin, leaves a local clock, and so does an unknown name."""

    def offset(zone: re.Match[str]) -> str:
        if zone[1] not in _ZONES:
            return zone[0] if re.fullmatch(MONTH, zone[1], re.IGNORECASE) else ""
        minutes = round(60 * _ZONES[zone[1]])
        return f" {'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}{abs(minutes) % 60:02}"

    texts = texts.str.replace(r" ?\[?[A-Z][a-z]+/[A-Za-z_/]+\]?$| \([A-Za-z ]+ Time\)$", "", regex=True)
    texts = texts.str.replace(r"(?:UTC|GMT) ?(?=[+-]\d)", "", regex=True)  # dateutil would turn the sign
    texts = texts.str.replace(r"([+-]\d\d:?\d\d) [A-Z]{3,5}$", r"\1", regex=True)
    texts = texts.str.replace(r"^(\d{8}|\d{4}-\d\d-\d\d)[-_](?=\d\d)", r"\1 ", regex=True)
    texts = texts.str.replace(r"([ T]\d\d)[-.](\d\d)[-.](\d\d)$", r"\1:\2:\3", regex=True)
    texts = texts.str.replace(r"(\d+)年(\d+)月(\d+)日", r"\1-\2-\3", regex=True)
    return texts.str.replace(_ZONE, offset, regex=True)


def seconds(stamps: pd.Series, notes: list[str]) -> np.ndarray:
    """Seconds from the earliest. Months are even steps, and a local clock's summer time is undone."""
    distinct = stamps.drop_duplicates()
    months = 12 * distinct.dt.year + distinct.dt.month
    if len(distinct) >= _MONTHLY and months.is_unique:
        days, left = distinct.dt.day, distinct.dt.days_in_month - distinct.dt.day
        # A weekend moves the first or last working day by up to three; mid-month moves by one or two.
        loose = len(distinct) >= 12 and min(np.ptp(days), np.ptp(left)) <= 3
        if loose or not np.ptp(days) or not np.ptp(left):
            notes.append("months as even steps")
            return from_months((12 * stamps.dt.year + stamps.dt.month).to_numpy())
    if stamps.dt.tz is None:
        stamps = steady_clock(stamps, notes)
    return (stamps - stamps.min()).dt.total_seconds().to_numpy()


def even_years(years: np.ndarray) -> np.ndarray:
    """Decimal years that stand for months, such as 1950.08, without their rounding. Others stay."""
    distinct = np.unique(years)
    if len(distinct) <= 12 or distinct[0] < 1700 or distinct[-1] > 2100 or not (distinct % 1).any():
        return years
    for scale, parts in ((10, 4), (100, 12)):  # 1970.4 is a fourth quarter, and 1970.12 a December
        if np.array_equal(np.unique((distinct % 1 * scale).round(6)), np.arange(parts) + 1):
            return years // 1 + ((years % 1 * scale).round() - 1) / parts
    months = 12 * (years - distinct[0])
    # Two decimals, or months of their true lengths, are off by up to a seventh of a month.
    if 1e-9 < np.abs(months - months.round()).max() < 0.15 and len(np.unique(months.round())) == len(
        distinct
    ):
        return distinct[0] + months.round() / 12
    return years
