"""Read dates and times as people write them, with the day or the month first."""

import datetime
import re
from collections.abc import Sequence

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_OTHER_MONTHS = {"mrt": 3, "mär": 3, "mrz": 3, "mei": 5, "mai": 5, "okt": 10, "dez": 12}
_CLOCK = re.compile(
    r"(?:^|[\sT,]+)(?P<hour>\d{1,2})(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r"\s*(?P<half>[ap])?(?(half)\.?m\.?)\s*(?P<zone>z|utc|gmt|[+-]\d\d:?\d\d)?$",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T ]?(\d\d)(\d\d)?(\d\d)?)?")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.IGNORECASE)


def _day_of(text: str, is_day_first: bool) -> datetime.datetime | None:
    """Return the midnight at which a date begins, or None if the text is no date."""
    parts = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.lower()))
    if len(parts) != 3:
        return None
    numbers = [part for part in parts if part.isdecimal()]
    if len(numbers) == 2:
        name = next(part for part in parts if not part.isdecimal())[:3]
        month = _MONTHS.index(name) + 1 if name in _MONTHS else _OTHER_MONTHS.get(name, 0)
        day, year = map(int, numbers[::-1] if len(numbers[0]) == 4 else numbers)
    elif len(numbers) < 2:
        return None
    elif len(numbers[0]) == 4:
        year, month, day = map(int, numbers)
    else:
        first, second, year = map(int, numbers)
        day, month = (first, second) if is_day_first else (second, first)
    try:
        return datetime.datetime(
            year + (0 if year > 99 else 2000 if year < 69 else 1900), month, day
        )
    except (ValueError, OverflowError):
        return None


def moment_of(text: str, is_day_first: bool = True) -> datetime.datetime | None:
    """Return the moment that a text names, or None. One with a time zone is converted to UTC."""
    text = _WEEKDAY.sub("", text.strip())
    if match := _COMPACT.fullmatch(text):
        year, month, day, *clock = (part or "00" for part in match.groups())
        text = f"{year}-{month}-{day} {':'.join(clock)}"
    if (midnight := _day_of(text, is_day_first)) is not None:
        return midnight
    if (match := _CLOCK.search(text)) is None:
        return None
    if (midnight := _day_of(text[: match.start()], is_day_first)) is None:
        return None
    hour = int(match["hour"])
    minutes = int(match["minute"] or 0)
    seconds = float((match["second"] or "0").replace(",", "."))
    if minutes > 59 or seconds > 60 or hour * 60 + minutes > (779 if match["half"] else 1440):
        return None
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "p")
    if (zone := match["zone"] or "")[:1] in ("+", "-"):
        minutes -= int(f"{zone[0]}1") * (60 * int(zone[1:3]) + int(zone[-2:]))
    return midnight + datetime.timedelta(hours=hour, minutes=minutes, seconds=seconds)


def readings_of(texts: Sequence[str]) -> dict[bool, list[datetime.datetime | None]]:
    """Return the moments of some texts with the day first (True), and with the month first (False)."""
    return {order: [moment_of(text, order) for text in texts] for order in (True, False)}
