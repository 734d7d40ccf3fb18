"""Numbers and labels as text."""

from pipeline import text


def test_intervals_are_rounded_outwards():
    assert text.interval(0.00037476, 0.00037481) == "[0.000374, 0.000375]"
    assert text.interval(0.3, 1234.5) == "[0.3, 1,240]"
