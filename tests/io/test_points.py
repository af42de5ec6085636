import json
import os
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxfli.errors import InputError
from jaxfli.io.points import delimited
from jaxfli.io.points.npy import LARGEST_ARRAY
from jaxfli.io.points.reader import read_points

PLANE = ("x", "y", "vx", "vy")
EXPECTED = {"x": [1.5, 0.25], "y": [-0.002, 3.0]}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("points") / "points"


@pytest.fixture(scope="module")
def read(path):
    """Save text, bytes or an array, and read it back as lists of floats."""

    def read(content, coordinates=("x", "y"), **options):
        with path.open("wb") as file:
            if isinstance(content, np.ndarray):
                np.save(file, content)
            else:
                file.write(content.encode() if isinstance(content, str) else content)
        table = read_points(path, coordinates, **options)
        return {name: limbs[0].tolist() for name, limbs in table.columns.items()}

    return read


SAME_POINTS = {
    "csv": "x,y\n1.5,-0.002\n0.25,3\n",
    "other order and more columns": "name,y,T,x\nL1 orbit 1,-0.002,7,1.5\nL1 orbit 2,3,,0.25",
    "tsv with text": "name\tx\ty\norbit 12\t1.5\t-0.002\n\t0.25\t3\n",
    "blanks": "  x    y\n 1.5  -0.002\n 0.25  3 \n",
    "runs of tabs": "x\t\ty\n1.5\t-0.002\n0.25\t\t3\n",
    "tabs and blanks": "n x\ty\n1 1.5\t-0.002\n2 0.25\t3\n",
    "comma and tab": "x,\ty\n1.5,\t-0.002\n0.25,\t3\n",
    "semicolons and decimal commas": "sep=;\nmu;0,01\nx;y\n1,5;-0,002\n0,25;3\n",
    "blanks and decimal commas": "x y\n1,5 -0,002\n0,25 3\n",
    "quoted decimal commas": 'x,y\n"1,5","-0,002"\n"0,25",3\n',
    "quotes": '"x", "y"\n"1.5", " -0.002" \n\'0.25\',"3"\n',
    "fortran": "X Y\n+1.5D0 -2.0d-3\n.25D+00 0.3000+001\n",
    "typography": "x,y\n１．５,−0.002\n\u00a00.25,3.\n",
    "utf-16": "x\ty\r\n1.5\t-0.002\r\n0.25\t3\r\n".encode("utf-16"),
    "code page": "x,y,név\r1.5,-0.002,é\r0.25,3,è\r".encode("cp1252"),
    "comments": "# x is in LU\nx,y # here\n\n% a\n1.5,-0.002 # b, c\n  \n! d\n0.25,3\n,\n",
    "commented header with its own separator": "# columns: y, x\n-0.002 1.5\n3 0.25\n",
    "title": "Starts in x and y\nExported,2024-01-31\nRows,2\n\nx,y\n1.5,-0.002\n0.25,3\n",
    "units row": "x,y\n[LU],LU/TU\n1.5,-0.002\n0.25,3\n",
    "units between blanks": "x0 (LU) Jacobi constant y0 (LU)\n1.5 3 -0.002\n0.25 3 3\n",
    "pandas index": ",x,y\n0,1.5,-0.002\n1,0.25,3\n",
    "index named #": "#,x,y\n1,1.5,-0.002\n2,0.25,3\n",
    "trailing separators": "x,y,\n1.5,-0.002,\n0.25,3\n",
    "empty last column": "x,y,note\n1.5,-0.002,\n0.25,3,\n",
    "joined files": "\ufeffx,y\n1.5,-0.002\n\ufeffx,y\n0.25,3\n",
    "line break in text": 'name,x,y\n"a\nb",1.5,-0.002\n"c #1",0.25,3\n',
    "markdown": "```\n| x | y |\n|---|---|\n| 1.5 | -0.002 |\n| 0.25 | 3 |\n```\n",
    "no header": "# mu of the Earth and Moon\n1.5 -0.002\n# now with y above x\n0.25 3\n",
    "negligible z": "x,y,z,vz\n1.5,-0.002,1e-25,0\n0.25,3,-4.9e-324,1e-13\n",
    "json": '{"fields": ["y", "x"], "data": [["-2e-3", " 1.5"], [3, 0.25]]}',
    "npy": np.array([[1.5, -0.002], [0.25, 3]]),
    "npy in Fortran order": np.array([[1.5, 0.25], [-0.002, 3]], ">f8").T,
    "structured npy": np.array(
        [("a", -0.002, 1.5), ("b", 3, 0.25)], [("name", "U1"), ("Y0", "f8"), ("X0", "f4")]
    ),
}


@pytest.mark.parametrize("form", SAME_POINTS)
def test_points_are_the_same_however_they_were_saved(read, form):
    assert read(SAME_POINTS[form]) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no points"),
        ("x,y\n\n", "no points"),
        ("x,y\n1,2\n\n3,\n", "line 4, column y: the value is missing"),
        ("x,y\n1,nan\n", "line 2, column y: 'nan'"),
        ("x,y\n1,1e999\n", "line 2, column y: '1e999'"),
        ("x,y\n1,1_0\n", "line 2, column y: '1_0'"),
        ("x y\n1 2\n1 1.#INF\n", "line 3, column y: '1.#INF'"),
        ("x,y\nn/a,n/a\n1,2\n", "line 2, column x: 'n/a'"),
        ("x,y\n1,2\n#N/A,2\n", "line 3, column x: '#N/A'"),
        ("x,y\n1,2\n#DIV/0!,#DIV/0!\n", "line 3, column x: '#DIV/0!'"),
        ("x,y\n1,2\n1,\x1b[31m\n", r"line 3, column y: '\\x1b"),
        ("x y T\n1 2 3\n1 2\n", "line 3: '1 2' has 2 values, but the table has 3"),
        ("x,y\n1,234.5,2\n1,2\n", "line 2: .* A comma in a number"),
        ("1 2 3\n1 2\n1 2\n", "line 1: '1 2 3' has 3 values"),
        ("1,2\nx,y\n3,4\n", "line 2, column x: 'x'"),
        ('x,y,note\n1,2,"a\n3,4,b\n5,6,c\n', "line 2: .* quote that is not closed"),
        ("id,x,y\na,1,2\nTotal,1,2\n", "line 3: .* summary"),
        ("# x y\n1 2\n# y x\n3 4\n", "line 3: .* another order"),
        ("x;y\n1,234;2\n", "line 2, column x: '1,234' may have .*points.decimal"),
        ("x;y\n1,5;2\n1.234;2\n", "'1,5' has a comma, but line 3, column x: '1.234'"),
        ("x;y\n1.234,5;2\n", "line 2, column x: .* thousands"),
        ("x,y\n1,5,2,5\n", "line 1 names 2 columns, but the rows have 4.*decimal commas"),
        ('"x" "y"\n"1" 0.5 0.6\n', "line 1 names 2 columns.*points.columns"),
        ("# orbit id x y\n0.1 0.2 0.3 0.4 0.5\n", "line 1 names 4 columns.*points.columns"),
        ("* x y\n0.1 0.2 0.3 0.4\n", "line 1 names 3 columns.*points.columns"),
        ("x y T\n1 2\n", "line 1 names 3 columns, but the rows have 2"),
        ("1 2 3\n", "no header.*points.columns"),
        ("a,b\n1,2\n", "no column for x, y among 'a', 'b'"),
        ("x,T\n1,2\n", "no column for y among 'x', 'T'"),
        ("x,x0,y\n1,2,3\n", "'x', 'x0' could each be x"),
        ("x,y,z0 (LU)\n1,2,0\n1,2,0.01\n", "line 3, column z: 0.01 is not negligible"),
        ("x,y,zdot\n1,2,-1e-8\n", "line 2, column vz: -1e-08 is not negligible"),
        ('{"fields": ["x", "y"],\n"data": [[1, 2]', "line 2, .* not valid JSON"),
        ('{"fields": ["x", "y"], "data": [[1, 2], [3]]}', "row 2: .* not a list of 2"),
        ('{"fields": ["x", "y"], "data": [[1, null]]}', "row 1, column y: the value is missing"),
        ('{"count": "0", "warning": "no orbits"}', "no points"),
        ("[[1, 2]]", '"fields"'),
        (np.array([[1, 2], [3, np.nan]]), "row 2, column y: 'nan'"),
        (np.ones((3, 2), complex), "not one real number"),
        (np.ones((2, 5)), "transpose"),
        (np.ones((2, 2, 2)), "one row for each point"),
        (np.ones((0, 2)), "no points"),
        (np.array([[1, 2]], object), "Python objects, which are never loaded"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_place(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("x,y\n1,2\n#3,4\n", "line 3: commented out"),
        ("Run 7\nx,y\n1,2\n", "line 1: skipped"),
        ("x,y\nLU,LU\n1,2\n", "line 2: skipped"),
        ("1,2\n", "read as x, y"),
        ("# x y\n1.0 2.0 3.0 4.0\n", "line 1 names 2 columns, but the rows have 4"),
        ("x (km),y (km)\n1,2\n", "units are not converted"),
        ('{"count": "2", "fields": ["x", "y"], "data": [[1, 2]]}', '"data" has 1 rows'),
    ],
)
def test_whatever_is_skipped_or_assumed_is_announced(read, content, note, caplog):
    assert read(content) == {"x": [1], "y": [2]}
    assert note in caplog.text


@pytest.mark.parametrize(
    ("header", "coordinates"),
    [
        ('"x0 (LU) ",Y_0,VX0 [LU/TU],v_y(0)', PLANE),
        ("x_nd,$y$,xdot,dy/dt", PLANE),
        ("x0 （LU）,y,ẋ,y'", PLANE),
        ("θ (rad),P", ("theta", "p")),
        ("ϕ,i0", ("phi", "I")),
        ("PHI1,phi_2,I10,i[2]", ("phi1", "phi2", "I1", "I2")),
        ("q0,q1,q10", ("q0", "q1", "q10")),
        ("p0,P0", ("p", "P")),
        ("X,Y,Z", ("x", "y", "z")),
    ],
)
def test_labels_match_whatever_their_spelling(read, header, coordinates):
    values = range(1, len(coordinates) + 1)
    found = read(header + "\n" + ",".join(map(str, values)), coordinates[::-1])
    assert found == {name: [value] for name, value in zip(coordinates, values, strict=True)}


def test_the_right_case_wins_over_an_index_column(read):
    assert read("i,phi,I\n1,2,3\n", ("phi", "I")) == {"phi": [2], "I": [3]}


def test_a_momentum_is_not_taken_for_a_velocity(read, caplog):
    assert read("x,y,vx,py\n1,2,3,4\n", PLANE, optional=["vy"]).keys() == {"x", "y", "vx"}
    assert "not used: 'py'" in caplog.text


def test_jpl_files_bring_their_mass_ratio_and_jacobi_constant(read):
    csv = (
        '"Id ","x0 (LU) ","y0 (LU) ","z0 (LU) ","vx0 (LU/TU) ","vy0 (LU/TU) ","vz0 (LU/TU) ",'
        '"Jacobi constant (LU2/TU2) ","Period (TU) ","Period (days) ","Mass ratio"\n'
        '"7","8.0E-1","0","1E-26","0","3.5E-1","-2E-25","3.07E+0","3.3E+0","14.6","1.2E-2"'
    )
    answer = {
        "system": {"mass_ratio": "1.2e-02"},
        "count": "1",
        "fields": ["x", "y", "z", "vx", "vy", "vz", "jacobi", "period"],
        "data": [[" 8.0e-01", "0", "1e-26", "0", " 3.5e-01", "-2e-25", 3.07, "3.3"]],
    }
    expected = {"x": [0.8], "y": [0], "vx": [0], "vy": [0.35], "mu": [0.012], "jacobi": [3.07]}
    for content in csv, json.dumps(answer):
        assert read(content, PLANE, parameters=["mu", "jacobi"]) == expected
        assert read(content, PLANE).keys() == set(PLANE)


@pytest.mark.parametrize(
    "content",
    [
        "7 -0.002 1.5\n8 3 0.25\n",
        "Family 2\n7,-0.002,1.5,9\n8,3,0.25,9\n",
        "n;b;a\n7;-0,002;1,5\n8;3;0,25\n",
        "x y\n7 -0.002 1.5\n8 3 0.25\n",
        np.array([[7, -0.002, 1.5], [8, 3, 0.25]]),
    ],
)
def test_columns_name_by_position(read, content):
    assert read(content, columns=["_", "y", "x"]) == EXPECTED


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        ("1 2\n", ["x", "y", "T"], "3 names, but the rows have 2"),
        ("1 2 3\n", ["x", "y", "z"], "column z: 3 is not negligible"),
        ("x y z\n1 2 3\n", ["x", "y"], "column z: 3 is not negligible"),
        ("1,5,2,5\n", ["x", "y"], "line 1: '1,5,2,5' may have decimal commas"),
    ],
)
def test_columns_are_checked_like_a_header(read, content, columns, message):
    with pytest.raises(InputError, match=message):
        read(content, columns=columns)


def test_decimal_settles_what_a_comma_is(read):
    assert read("x;y\n1,234;2\n", decimal=",") == {"x": [1.234], "y": [2]}
    assert read("x\n1,5\n", ("x",), decimal=",") == {"x": [1.5]}
    with pytest.raises(InputError, match=r"line 2, column x: '1\.234' has"):
        read("x;y\n1.234;2\n", decimal=",")


def test_a_long_file_keeps_its_order_its_line_numbers_and_one_decimal_mark(read):
    text = "x;y\n1,234;0\n" + "".join(f"{row};0\n" for row in range(3000)) + "0,5;0\n"
    assert read(text)["x"] == [1.234, *range(3000), 0.5]
    with pytest.raises(InputError, match="line 3004, column y"):
        read(text + "1;oops\n")


def test_a_long_file_may_have_quotes_and_comments_anywhere(read):
    lines = [f"a,{row},0" for row in range(2000)]
    lines[498] = '"over\ntwo lines",498,0'
    lines[1200] += " # a note\n\nname,x,y"
    text = "\n".join(["name,x,y", *lines])
    assert read(text)["x"] == list(range(2000))
    with pytest.raises(InputError, match="line 2005: 'a,1' has 2 values"):
        read(text + "\na,1")


@pytest.mark.parametrize("layout", ["x\n{}\n", '{{"fields": ["x"], "data": [[{}]]}}'])
def test_two_limbs_keep_thirty_digits(path, layout):
    digits = "1.041234567890123456789012345678901"
    path.write_text(layout.format(digits))
    high, low = read_points(path, ["x"], limbs=2).columns["x"][:, 0]
    assert high == float(digits)
    assert abs(Fraction(high) + Fraction(low) - Fraction(digits)) < 1e-32


def test_the_digest_follows_the_values_and_not_the_bytes(path):
    digests = []
    for text in "x,y\n1.5,2\n", "# a\nY;X\n2;1,50\n", "y,x\n1.5,2\n":
        path.write_text(text)
        digests.append(read_points(path, ["x", "y"]).digest)
    assert digests[0] == digests[1] != digests[2]


def test_files_past_a_limit_or_cut_short_are_refused(read, path, monkeypatch):
    read(np.ones((100, 2)))
    for size, message in (500, "cut short"), (LARGEST_ARRAY + 1, "past the limit of 4 GiB"):
        os.truncate(path, size)
        with pytest.raises(InputError, match=message):
            read_points(path, ["x", "y"])
    monkeypatch.setattr(delimited, "MOST_LINES", 2)
    with pytest.raises(InputError, match="limit of 2 lines"):
        read("x,y\n1,2\n3,4\n")


FLOATS = st.floats(allow_nan=False, allow_infinity=False)


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(
    rows=st.lists(st.tuples(FLOATS, FLOATS), min_size=1, max_size=4),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    exponent=st.sampled_from("eD"),
)
def test_every_float_comes_back_unchanged(read, rows, marks, exponent):
    separator, decimal = marks
    spell = lambda value: f"{value:.16e}".replace(".", decimal).replace("e", exponent)
    text = "\n".join([f"x{separator}y", *(separator.join(map(spell, row)) for row in rows)])
    assert read(text) == {"x": [x for x, _ in rows], "y": [y for _, y in rows]}


@settings(derandomize=True, deadline=None, database=None, max_examples=100)
@given(
    header=st.sampled_from(["", "x,y\n", "# x y\n", "x;y;n\n"]),
    pieces=st.lists(st.sampled_from([*'12,;.\t "#xy-|\n\n\n', "1.5", "nan", "1,2\n"]), max_size=20),
    columns=st.sampled_from([None, ["x", "y"]]),
)
def test_scrambled_text_gives_finite_points_or_a_message(read, header, pieces, columns):
    try:
        found = read(header + "".join(pieces), columns=columns)
    except InputError as error:
        assert str(error).isprintable()
    else:
        assert len(found["x"]) == len(found["y"]) > 0
        assert np.isfinite([found["x"], found["y"]]).all()


@pytest.mark.parametrize(
    "text",
    [
        "id,x,y,mu1,1.5,2,0.1\n2,3.5,4,0.1\n",
        "x y1.5 2\n3.5 4\n",
        "x;y;1,5;2\n3,5;4\n",
        "x,y1.5,2\n3.5,4\n",
    ],
)
@pytest.mark.parametrize("options", [{}, {"columns": ["x", "y"]}])
def test_a_first_row_glued_to_the_header_is_named(read, text, options):
    with pytest.raises(InputError, match="line 1: the first row is glued to the header"):
        read(text, **options)
