"""Matrices and positions as people save them must read as the clean file does."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ringtrue.common.errors import InputError
from ringtrue.formats.layout import read_layout
from ringtrue.formats.matrix import read_tof
from ringtrue.formats.tables import block as table
from tests.support.matrices import ring_case

CASE = ring_case(12, fan_deg=70, missing=0.05)
STYLES = st.fixed_dictionaries(
    {
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
        "marks": st.sampled_from([",.", ", .", "\t.", " .", ";.", ";,", "\t,", " ,"]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "title": st.sampled_from(["", "Ring 3, measured at 22 °C", "# água"]),
        "labels": st.sampled_from(["", "{}", "E{}"]),
        "first_number": st.sampled_from([0, 1]),
        "spacers": st.booleans(),
        "trailing_delimiter": st.booleans(),
    }
)


def save(rows, style, header=None):
    delimiter, decimal = style["marks"][:-1], style["marks"][-1]
    rows = [[cell.replace(".", decimal) for cell in row] for row in rows]
    if style["labels"]:
        label = lambda k: style["labels"].format(k + style["first_number"])  # noqa: E731
        header = header or [label(k) for k in range(len(rows[0]))]
        rows = [["element", *header]] + [[label(k), *row] for k, row in enumerate(rows)]
    elif header:
        rows = [header, *rows]
    lines = [delimiter.join(row) + delimiter * style["trailing_delimiter"] for row in rows]
    if style["spacers"]:
        lines = ["", *lines[:4], "", *lines[4:], "", ""]
    path = Path("saved.csv")
    path.write_bytes(style["newline"].join([style["title"], *lines, ""]).encode(style["encoding"]))
    return path


def write(text):
    Path("table.csv").write_text(text, encoding="utf-8")
    return Path("table.csv")


def cells(matrix, missing="NaN", form="{:.9g}"):
    return [[missing if np.isnan(value) else form.format(value) for value in row] for row in matrix]


def csv_lines(matrix, **options):
    return [",".join(row) for row in cells(matrix, **options)]


@settings(max_examples=400)
@given(
    style=STYLES,
    missing=st.sampled_from(["", "NaN", "0", "-1", "#N/A"]),
    part=st.sampled_from(["both", "upper", "lower", "first dead", "last dead"]),
    unit=st.sampled_from([("s", 1), ("us", 1e6)]),
)
@pytest.mark.slow
def test_matrix_variants(style, missing, part, unit):
    tof_s = CASE.tof_s.copy()
    gone = {"upper": np.tri(12, dtype=bool), "lower": np.tri(12, dtype=bool).T}.get(
        part, np.zeros((12, 12), bool)
    )
    if part.endswith("dead"):
        dead = 0 if part == "first dead" else 11
        gone[dead] = gone[:, dead] = True
    tof_s[gone] = np.nan
    missing = missing or ("NaN" if style["marks"][0] == " " else "")
    path = save(cells(tof_s * unit[1], missing), style)
    np.testing.assert_allclose(read_tof(path, unit[0]).tof_s, tof_s, rtol=1e-8)


@settings(max_examples=300)
@given(
    style=STYLES,
    header=st.sampled_from(
        [None, ["x", "y"], ["x (mm)", "y (mm)"], ["X_mm", "Y_mm"], ["y [mm]", "x [mm]"]]
    ),
    transposed=st.booleans(),
)
@pytest.mark.slow
def test_position_variants(style, header, transposed):
    values_mm = 1e3 * CASE.truth_m[:, :: -1 if header and header[0][0] == "y" else 1]
    if transposed and header:
        path = save(
            [[name, *row] for name, row in zip(header, cells(values_mm.T), strict=True)],
            style | {"labels": ""},
        )
    elif transposed:
        path = save(cells(values_mm.T), style | {"labels": ""})
    else:
        path = save(cells(values_mm), style if header else style | {"labels": ""}, header)
    unit = None if header and "mm" in header[0] else "mm"
    np.testing.assert_allclose(read_layout(path, unit).positions_m, CASE.truth_m, rtol=1e-8)


@settings(max_examples=300)
@given(
    st.one_of(
        st.binary(max_size=300),
        st.text('0123456789.,;\t \n\r"-eE#xy', max_size=300).map(str.encode),
    )
)
@pytest.mark.slow
def test_no_bytes_give_anything_but_a_clear_error(data):
    Path("junk.csv").write_bytes(data)
    for read in (read_tof, read_layout):
        try:
            read(Path("junk.csv"))
        except InputError as error:
            assert "junk.csv" in str(error)


@pytest.mark.parametrize("where", [[0], [5], [12], [0, 5, 12, 12]])
@pytest.mark.parametrize("tail", ["", ","])
def test_a_spreadsheets_empty_rows_are_spacers(where, tail):
    lines = [line + tail for line in csv_lines(CASE.tof_s)]
    for index in reversed(where):
        lines.insert(index, "," * 11 + tail)
    if tail and len(where) == 1:
        lines.insert(0, "Times of flight" + "," * 12)
        lines.append("," * 12)
    np.testing.assert_allclose(read_tof(write("\n".join(lines))).tof_s, CASE.tof_s, rtol=1e-8)


@pytest.mark.parametrize(
    ("title", "factor"),
    [
        ("Time of flight (µs)", 1e-6),
        ("tof_ns", 1e-9),
        ("in milliseconds", 1e-3),
        ("Ring's times, c = 1480 m/s, 50 ns step", 1),
    ],
)
def test_the_unit_is_taken_from_the_title(title, factor):
    path = write("\n".join([title, *csv_lines(CASE.tof_s / factor)]))
    np.testing.assert_allclose(read_tof(path).tof_s, CASE.tof_s, rtol=1e-8)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda lines: ["times (ms)", *lines], "the file says ms, but --unit says us"),
        (
            lambda lines: [*lines[:3], lines[3].replace("NaN", "1O4", 1), *lines[4:]],
            r"line 4, column \d+: '1O4' is not a number",
        ),
        (
            lambda lines: [lines[0].replace("NaN", "inf", 2), *lines[1:]],
            "element 0 to element 1 is infinite",
        ),
        (
            lambda lines: [*lines[:-1], lines[-1][:30]],
            r"line 12: \d cells, where the other lines have 12",
        ),
        (lambda lines: lines[:-1], "must be square, but is 11 × 12"),
        (
            lambda lines: [f"E{k % 11},{line}" for k, line in enumerate(lines)],
            "'E0' stands 2 times",
        ),
        (lambda lines: ["just words"], "no table of numbers"),
    ],
)
def test_faults_are_named_with_their_place(spoil, message):
    with pytest.raises(InputError, match=message):
        read_tof(write("\n".join(spoil(csv_lines(1e6 * CASE.tof_s)))), "us")


def test_a_comma_that_may_group_thousands_is_not_guessed():
    path = write("\n".join("\t".join(row) for row in cells(1e9 * CASE.tof_s, form="{:,.0f}")))
    with pytest.raises(InputError, match="--decimal"):
        read_tof(path, "ns")
    np.testing.assert_allclose(read_tof(path, "ns", decimal="point").tof_s, CASE.tof_s, atol=1e-9)


def test_positions_follow_their_element_column():
    rows = [f"{k},{x},{y},ok" for k, (x, y) in enumerate(CASE.truth_m.tolist())]
    assert read_layout(
        write("\n".join(["element,x_m,y_m,status", *rows[::-1]]))
    ).positions_m == pytest.approx(CASE.truth_m)


@pytest.mark.parametrize(
    ("header", "message"), [("x_mm,y_m", "different units"), ("a,b,c,d", "N × 2 or 2 × N")]
)
def test_unclear_positions_are_refused(header, message):
    values = CASE.truth_m[:, [0, 1, 0, 1][: header.count(",") + 1]]
    with pytest.raises(InputError, match=message):
        read_layout(write("\n".join([header, *csv_lines(values)])))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["element,x", *(f"{k},0.{k}" for k in range(12))], "one for y"),
        (["element,x,y", *(f"{k},{k} mm,0.{k}" for k in range(12))], "line 2, column 2"),
        (["#DIV/0!,0.0", *csv_lines(CASE.truth_m[1:])], "line 1, column 1"),
        (["about 0.1,0.0", *csv_lines(CASE.truth_m[1:])], "line 1, column 1"),
    ],
)
def test_a_spoilt_coordinate_is_never_skipped_or_replaced(lines, message):
    with pytest.raises(InputError, match=message):
        read_layout(write("\n".join(lines)))


def test_a_column_of_remarks_beside_a_matrix_is_passed_over():
    header = ",".join([*(f"rx{k}" for k in range(12)), "remark"])
    path = write("\n".join([header, *(f"{line},checked" for line in csv_lines(CASE.tof_s))]))
    np.testing.assert_allclose(read_tof(path).tof_s, CASE.tof_s, rtol=1e-8)


def test_an_oversized_table_is_refused_unread():
    with open("huge.csv", "w") as file:
        file.write("1,2\n" * 200)
        file.truncate(int(table.MAX_TABLE_BYTES) + 1)
    with pytest.raises(InputError, match="over the limit"):
        read_tof(Path("huge.csv"))
