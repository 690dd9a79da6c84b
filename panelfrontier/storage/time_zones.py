"""Time zones as text, whichever library they came from."""

import contextlib
import datetime
import re

import pandas as pd

from panelfrontier.errors import DataError


def spell_zone(dates: pd.DatetimeIndex) -> str | float:
    """A name, or else an offset in seconds, under which these moments show the same wall clock."""
    offset = dates.tz.utcoffset(None)
    for spelling in (str(dates.tz), "tzlocal()" if offset is None else offset.total_seconds()):
        with contextlib.suppress(KeyError, ValueError, TypeError, OSError):
            zone = read_zone(spelling)
            if dates.tz_convert(zone).tz_localize(None).equals(dates.tz_localize(None)):
                return spelling
    raise DataError(
        f"The time zone {dates.tz!r} has no name that a file can hold. Convert the dates to a named one, as in "
        ".dt.tz_convert('Europe/Berlin'), and fit again."
    )


def read_zone(spelling: str | float) -> datetime.tzinfo:
    """Read an offset in seconds, or a zone as zoneinfo, pytz or dateutil prints it."""
    if not isinstance(spelling, str):
        return datetime.timezone(datetime.timedelta(seconds=spelling))
    if fixed := re.fullmatch(r"tzoffset\(.*, (-?\d+)\)|pytz\.FixedOffset\((-?\d+)\)", spelling):
        return read_zone(int(fixed[1] or 60 * int(fixed[2])))
    if named := re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(\w[\w/+-]*)'\)", spelling):
        spelling = f"dateutil/{named[1]}"
    try:
        return pd.DatetimeTZDtype(tz="UTC" if spelling == "tzutc()" else spelling).tz
    except (KeyError, TypeError) as error:
        # zoneinfo and pytz raise a KeyError. dateutil returns None, for which pandas raises a TypeError.
        raise DataError(
            f"The dates are in the time zone {spelling.removeprefix('dateutil/')!r}, which this computer does not "
            "know. Install a newer database of time zones, with pip install --upgrade tzdata pytz."
        ) from error
