"""Dates in their usual spellings, against Python's own calendar."""

from datetime import datetime, timedelta

import pytest

from spn.errors import InputError
from spn.io.tables.dates import Dated, in_seconds, parse_date
from spn.notes import warnings_among


def read(*texts, order=None, notes=None):
    column = Dated({text: parse_date(text) for text in texts}, lambda text, why: InputError(f"{text} {why}"))
    seconds = in_seconds([column], order, [] if notes is None else notes)[0]
    return [datetime.min + timedelta(-1, seconds[text]) for text in texts]


FORMATS = """%Y-%m-%d|%Y/%m/%d|%Y.%m.%d|%Y%m%d|%d.%m.%Y|%d.%m.%y|%d. %m. %Y|%d/%m/%Y|%m/%d/%Y|%d/%m/%y|%m/%d/%y|%d-%m-%Y
%d-%b-%y|%d%b%Y|%d %B %Y|%B %d, %Y|%b. %d %y|%A, %B %dth, %Y|%Y-%b-%d|%Y年%m月%d日|%Y-%m-%d %H:%M|%Y-%m-%dT%H:%M:%S.%f
%Y%m%dT%H%M%S|%m/%d/%Y %I:%M:%S %p|%d/%m/%Y, %I:%M%p|%Y-%m-%d %I:%M %p|%a %b %d %H:%M:%S %Y|%H:%M %d.%m.%Y
%a, %d %b %Y %H:%M:%S GMT|%d.%m.%Y %H:%M Uhr|%Y-%m-%d %H:%M:%SZ|%B %d, %Y at %I:%M %p"""


@pytest.mark.parametrize("spelling", FORMATS.replace("\n", "|").split("|"))
def test_spellings(spelling):
    moments = [datetime(2024, 2, 3, 0, 5), datetime(2024, 2, 29, 12, 0), datetime(1999, 12, 31, 23, 59)]
    expected = moments if "%M" in spelling else [each.replace(hour=0, minute=0) for each in moments]
    assert read(*(each.strftime(spelling) for each in moments)) == expected


@pytest.mark.parametrize(
    "text",
    [
        *("2024-03-05T14:00+01:00", "2024-03-05 08:00 -0500", "5.3.2024 14:00 CET", "5 März 2024 18:30 UTC+5:30"),
        *("Mar 5 2024 8 am EST", "5 mars 2024 1 p.m.", "5 de marzo de 2024 13:00", "05-MAR-24 13:00:00,0"),
    ],
)
def test_zones_and_languages(text):
    assert read(text) == [datetime(2024, 3, 5, 13)]


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["01/01/2024", "01/02/2024"], "01/02/2024 may be 1 February 2024 or 2 January 2024"),
        (["23-01-15"], "date_order='dmy' or date_order='ymd'"),
        (["23/01/15", "23/02/20", "23/03/25"], "date_order='ymd'"),
        (["13/01/2024", "01/13/2024"], "01/13/2024 has day and month in another order than '13/01/2024'"),
        (["2023-02-29"], "no day of the calendar"),
        (["9999-12-31"], "placeholder"),
        (["1899-12-30"], "placeholder"),
        (["2024-01-01 10:00Z", "2024-01-02 10:00"], "has no time zone"),
        (["2024-01-01 10:00Z", "2024-01-02 10:00 IST"], "Write its offset"),
    ],
)
def test_what_is_unclear_is_refused(texts, message):
    with pytest.raises(InputError, match=message):
        read(*texts)


@pytest.mark.parametrize("text", ["2024-01", "Jan 24", "1,500.0", "12:30", "2024-01-01 25:00", "1 Jui 2024", "5 h"])
def test_what_is_no_date(text):
    assert parse_date(text) is None


def test_the_order_can_be_given():
    found = [read("01/02/03", order=order)[0] for order in ("dmy", "mdy", "ymd")]
    assert found == [datetime(2003, 2, 1), datetime(2003, 1, 2), datetime(2001, 2, 3)]


def test_dates_that_a_spreadsheet_has_half_converted_have_a_warning():
    read("2024-03-01", "15/01/2024", "2024-05-02", "20/02/2024", notes=(notes := []))
    assert "swapped" in warnings_among(notes)[0]
