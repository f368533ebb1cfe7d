"""Instants are whole milliseconds since 1970, UTC; spans are milliseconds too."""

from datetime import UTC, datetime, timedelta

from hxwatch.core.errors import InputError, excerpt

SECOND = 1000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
EARLIEST = 631_152_000_000  # 1990: an earlier time comes from a clock that was never set.
LATEST = 7_258_118_400_000  # 2200
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)


def to_datetime(instant: int) -> datetime:
    return _EPOCH + timedelta(milliseconds=int(instant))


def from_datetime(moment: datetime) -> int:
    """A moment without an offset is taken as UTC."""
    return ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH) // _MILLISECOND


def iso(instant: int) -> str:
    """
    >>> iso(1772529600000), iso(1772529600200)
    ('2026-03-03T09:20:00Z', '2026-03-03T09:20:00.200Z')
    """
    return to_datetime(instant).isoformat(timespec="milliseconds" if instant % 1000 else "seconds")[:-6] + "Z"


def to_the_minute(instant: int) -> str:
    """
    >>> to_the_minute(1772529659000)
    '2026-03-03 09:20'
    """
    return iso(instant)[:16].replace("T", " ")


def from_unix(number: float) -> int:
    """Unix time in s, ms, µs or ns: for any plausible date the size tells which."""
    if number < 1e11:
        return round(number * 1000)
    if number < 1e14:
        return round(number)
    return int(number) // (1000 if number < 1e17 else 1_000_000)


def parse_instant(value: object) -> int:
    """An ISO 8601 or Unix time between 1990 and 2200."""
    try:
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise ValueError
        if not isinstance(value, str):
            instant = from_unix(value)
        elif value.replace(".", "", 1).isdigit():
            instant = from_unix(float(value) if "." in value else int(value))
        else:
            instant = from_datetime(datetime.fromisoformat(value.strip()))
    except (ValueError, OverflowError):
        raise InputError(
            f"{excerpt(value)} is not a time. Write it like 2026-03-02T09:20:00Z, or as Unix time."
        ) from None
    if not EARLIEST <= instant < LATEST:
        raise InputError(f"The time {excerpt(value)} is not between 1990 and 2200. Set the sender's clock.")
    return instant


def spoken(span: float) -> str:
    """
    >>> spoken(45 * SECOND), spoken(3 * HOUR), spoken(4.2 * DAY)
    ('45 s', '3 h', '4 days')
    """
    for unit, name in ((DAY, "days"), (HOUR, "h"), (MINUTE, "min")):
        if span >= 2 * unit:
            return f"{span / unit:.0f} {name}"
    return f"{span / SECOND:.0f} s"
