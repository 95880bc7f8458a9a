import pytest

from streamsense.channel_plan import Range
from streamsense.errors import InputError
from streamsense.settings import Settings

TELEVISION = {"first_centre": "474M", "spacing": "8M", "count": 3, "label": "E{n}", "first_number": 21}
ITS_RANGES = (Range(470e6, 478e6, "E21"), Range(478e6, 486e6, "E22"), Range(486e6, 494e6, "E23"))


def plan(value):
    return Settings.parse({"channel_plan": value}).channel_plan


@pytest.mark.parametrize(
    "value",
    [
        [TELEVISION],
        [{"First-Center": 474e6, "SPACING": "8 MHz", "count": "3", "label": "E{n}", "first number": 21.0}],
        "474M+8M:21..23:E{n}",
        " 4.74e+8 + 8e+6 / 8MHz : 21 .. 23 : E{n} ",
        "474M+8M:21..22:E{n},486M:494M:E23",
        "474M+8M：21..21：E{n}，482M+8M：22..23：E{n}",  # noqa: RUF001
    ],
)
def test_a_raster_is_its_ranges_however_it_is_written(value):
    assert plan(value) == ITS_RANGES


def test_a_width_makes_ranges_overlap_or_leaves_guard_bands():
    assert plan("2412M+5M/20M:1..2:w{n}") == (Range(2402e6, 2422e6, "w1"), Range(2407e6, 2427e6, "w2"))
    assert plan("868.1M+200k/125k:0..1:-") == (Range(868037500, 868162500, None), Range(868237500, 868362500, None))


def test_numbers_start_at_one_and_may_step():
    raster = {"first_centre": "5180M", "spacing": "20M", "count": 3, "label": "{n}"}
    assert [each.label for each in plan([raster])] == ["1", "2", "3"]
    assert [each.label for each in plan([raster | {"first_number": 36, "number_step": 4}])] == ["36", "40", "44"]


def test_neighbours_share_their_border_exactly_at_a_spacing_that_no_float_holds():
    ranges = plan("118.0041667M+8333.3333:1..2000:air{n}")
    assert [each.stop for each in ranges[:-1]] == [each.start for each in ranges[1:]]


@pytest.mark.parametrize("text", ["{0.__class__} %s ", "{{", "{n!r}$x\\1:", "Kanal ü "])
def test_a_label_is_text_but_for_its_number(text):
    assert plan([TELEVISION | {"label": text + "{n}/{n}"}])[0].label == text + "21/21"


def test_a_label_without_a_number_names_every_range():
    assert [each.label for each in plan("474M+8M:1..2:UHF")] == ["UHF", "UHF"]


@pytest.mark.parametrize(
    ("value", "cure"),
    [
        ([TELEVISION, TELEVISION | {"count": 0}], "entry 2, a raster, has its count a whole number from 1 to 4096"),
        ([TELEVISION | {"count": 10**12}], "from 1 to 4096"),
        ([TELEVISION | {"count": 4096}, TELEVISION], "4096 ranges in all"),
        ([TELEVISION | {"spacing": "-8M"}], "its spacing from 1 Hz"),
        ([TELEVISION | {"width": 0}], "its width from 1 Hz"),
        ([TELEVISION | {"first_centre": 2412}], "write 474M"),
        ([TELEVISION | {"spacing": 8}], "its spacing with its unit, as 8M, 8k or 8Hz"),
        ([TELEVISION | {"spacing": "800G", "width": "8M"}], "Lower its count"),
        ([TELEVISION | {"first_center": "1G"}], "'first_centre' twice"),
        ([TELEVISION | {"stop": "1G"}], "no 'stop'. Its keys are first_centre"),
        ([TELEVISION | {"rate": "20M"}], "Other settings go above"),
        ([{"first_centre": "474M", "count": 3, "label": "a"}], "a value for spacing"),
        ([TELEVISION | {"label": 21}], "a label in quotes"),
        ([TELEVISION | {"label": "E"}], "{n} in its label"),
        ([TELEVISION | {"label": "E\x1b{n}"}], "printable"),
        ([TELEVISION | {"label": "E" * 127 + "{n}"}], "1 to 128"),
        (TELEVISION, "double brackets"),
        *[(f"474M+8M:21..23:E{typo}", "{n} in its label") for typo in ("{}", "{N}", "{n:02d}", "%d", "{21}")],
        *[(f"{typo}:E{{n}}", "CENTRE+SPACING:FIRST..LAST") for typo in ("474M+8M:21-48", "474M:1..2", "1M+1M:2..1")],
    ],
)
def test_a_wrong_raster_is_told_its_cure(value, cure):
    with pytest.raises(InputError) as raised:
        plan(value)
    assert cure in str(raised.value)
