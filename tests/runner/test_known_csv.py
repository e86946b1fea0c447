"""Known points are read from CSV files as spreadsheets write them."""

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxmmo as mmo
from jaxmmo.runner.known import known_points

SPACE = {"Dicke ü": mmo.Real(0, 5000), "alloy": mmo.Choice(["=A", "b;c", "1"])}
TABLE = mmo.Problem.black_box(None, space=SPACE | {"ok": mmo.Choice([False, True])}, n_obj=1)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Dicke ü,alloy,ok,f1\n1250.5,=A,True,-0.25\n3,b;c,False,\n", "utf-8"),
        (
            "sep=;\r\nMy runs;;\r\n\r\n;F1 (kg);dicke_Ü;Alloy;OK;\r\n"
            ';−2,5E-01;1.250,5;\'=a;TRUE;\r\n;;;\r\n;#N/A;3;"b;c";0;\r\n',
            "utf-8-sig",
        ),
        ("Dicke ü\talloy\tok\tf1\r1,250.50\t=A \t1\t-.25\r3\tb;c\tfalse\tNaN", "utf-16"),
    ],
)
def test_a_csv_is_read_as_a_spreadsheet_saves_it(tmp_path, text, encoding):
    """Separators, decimal marks, encodings and title rows all vary."""
    (tmp_path / "k.csv").write_bytes(text.encode(encoding))
    found = known_points.read(tmp_path / "k.csv", TABLE)
    assert found.x.tolist() == [[1250.5, 0, 1], [3, 1, 0]]
    np.testing.assert_array_equal(found.outputs.f, [[-0.25], [np.nan]])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1.250;1;1;2", "line 2: the mark in '1.250' could be for thousands"),
        ("1,5;1;1;2\n2.5;1;1;2", "line 3: '2.5' has another decimal mark"),
        ("1;1;1;2\nTotal;;;2", "line 3: Dicke ü is 'Total', not a number"),
        (";1;1;2", "line 2: Dicke ü is empty"),
        ("1;1;1;2;9", "line 2: more cells"),
        ("1;tin;1;2", "alloy is an unknown option"),
    ],
)
def test_an_ambiguous_csv_is_refused_with_its_line(tmp_path, rows, message):
    """The error says what is wrong, and where."""
    (tmp_path / "k.csv").write_text(f"Dicke ü;alloy;ok;f1\n{rows}\n", encoding="utf-8")
    with pytest.raises(mmo.InputError, match=message):
        known_points.read(tmp_path / "k.csv", TABLE)


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=9))
def test_numbers_in_a_csv_round_trip(tmp_path_factory, f):
    """Every float that pandas writes is read back exactly."""
    path = tmp_path_factory.mktemp("csv") / "k.csv"
    pandas.DataFrame({"Dicke ü": range(len(f)), "alloy": 1, "ok": True, "f1": f}).to_csv(path)
    assert known_points.read(path, TABLE).outputs.f[:, 0].tolist() == f
