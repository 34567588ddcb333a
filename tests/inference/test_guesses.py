"""The roles that the editor offers."""

import pytest

from spn.inference.reading.guesses import guess_labels, guess_roles
from spn.io.tables.frames import read_frame

from .test_field_data import LIFE, PUMP


def table(text):
    header, *rows = (line.split(",") for line in text.split(" / "))
    return read_frame([dict(zip(header, row, strict=True)) for row in rows])


@pytest.mark.parametrize(
    ("net", "text", "roles"),
    [
        (LIFE, "Hours,F/S,Qty / 10,F,1 / 20,S,7", "time failed <count>"),
        (LIFE, "Mileage,x / 10,1", "time failed"),
        (LIFE, "Tag,InstallDate,FailureDate,Event / 7,2020-01-01,2021-01-01,1", "unit <start> time failed"),
        (LIFE, "Tag,Installed,Running hours,Failed? / 7,2020-01-01,500,1", "unit - time failed"),
        (PUMP, "Name,Age (yr),Bearing heat,Condition,Notes / A,1,60,good,ok", "unit time heat grade -"),
    ],
)
def test_roles(net, text, roles):
    found = {position: key for key, position in guess_roles(table(text), net).items()}
    assert [found.get(position, "-") for position in range(len(table(text).header))] == roles.split()


def test_only_the_words_for_two_states_get_a_number():
    assert guess_labels(table("a / F / S / Up"), {"failed": 0}, LIFE) == {"f": 1, "s": 0}
    assert guess_labels(table("a / ok / broken / worn"), {"grade": 0}, PUMP) == {"ok": None, "broken": None}
