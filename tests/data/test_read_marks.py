"""Limits, flags, footnotes, units and codes in columns of numbers."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import bayesvine as bv
from bayesvine.cli import main

NAN = np.nan


def assert_holds(table, **expected):
    assert list(table) == list(expected)
    np.testing.assert_array_equal(table, np.transpose(list(expected.values())))


def notes(table):
    return " | ".join(table.attrs["notes"])


def column(*cells, name="a"):
    return f"{name};b\n" + "".join(f"{cell};{i}\n" for i, cell in enumerate(cells))


@pytest.mark.parametrize(
    "cell", ["<0.5", "< 0.5", "<=0.5", "≤.5", "0.5 U", "0.5U", "ND (0.5)", "LT 0.5", "<5e-1"]
)
def test_a_limit_is_read_with_its_flag(read, cell):
    table = read(column(cell, "1.5", "", ">9"))
    flags = {"a_below": [1, 0, 0, 0], "a_above": [0, 0, 0, 1]}
    assert_holds(table, a=[0.5, 1.5, NAN, 9], b=[0, 1, 2, 3], **flags)
    assert "flagged those rows in 'a_below'" in notes(table)


def test_rows_of_limits_alone_are_data_at_either_end(read):
    table = read("Blei;Zink\n<0,5;<2\n1,5;3\n<0,5;<2\n\n<0,5;<2\n<0,5;BDL\n", detection_limit=1)
    below = [1, 0, 1, 1, 1]
    lead, zinc = [0.5, 1.5, 0.5, 0.5, 0.5], [2, 3, 2, 2, 1]
    assert_holds(table, Blei=lead, Zink=zinc, Blei_below=below, Zink_below=below)


def test_names_of_groups_are_not_limits(read):
    assert_holds(read("<18,>65\n1,2\n3,4\n"), **{"<18": [1, 3], ">65": [2, 4]})
    assert list(read(column("<30", ">=30", "<30"))) == ["b"]


def test_a_variable_brings_its_flags_and_several_files_keep_them(read, tmp_path):
    for columns in (["a"], ["a", "a_below"]):
        assert_holds(read(column("<1", "2"), columns=columns), a=[1, 2], a_below=[1, 0])
    (tmp_path / "up.csv").write_text("date,x\n2020-01-01,<1\n2020-01-02,2\n")
    (tmp_path / "down.csv").write_text("date,x\n2020-01-02,3\n2020-01-03,4\n")
    with pytest.warns(bv.DataWarning):
        table = bv.read_table([tmp_path / "up.csv", tmp_path / "down.csv"], columns=["down", "up"])
    assert_holds(table, down=[NAN, 3, 4], up=[1, 2, NAN], up_below=[1, 0, 0])


@pytest.mark.parametrize(
    "content",
    [
        "Pb,Pb_flag,Zn\n0.5,U,7\n0.9,,8\n0.5,U,9\n",
        "Pb,Zn,Pb Qualifier\n0.5,7,ND\n0.9,8,J\n0.5,9,U\n",
        "R_Pb,Pb,Zn\n<,0.5,7\n,0.9,8\n<,0.5,9\n",
        "Pb,Q,Zn,Q\n0.5,U,7,\n0.9,,8,\n0.5,UJ,9,\n",
        "Pb;;Zn\n0,5;<;7\n0,9;=;8\n0,5;<;9\n",
        "Pb\tVorzeichen\tZn\n0,5\t<\t7\n0,9\t\t8\n0,5\t<\t9\n",
    ],
)
def test_a_column_of_flags_finds_its_numbers(read, content):
    table = read(content)
    assert_holds(table, Pb=[0.5, 0.9, 0.5], Zn=[7, 8, 9], Pb_below=[1, 0, 1])
    assert "the number in column 'Pb' is a limit" in notes(table)


@pytest.mark.parametrize(("name", "cells"), [("sex", "MUF"), ("area", "URU")])
def test_a_u_is_not_always_a_flag(read, name, cells):
    assert list(read(column(*cells, name=name))) == ["b"]


@pytest.mark.parametrize(
    "content",
    [
        "Sample ID,Parameter,Result,Qualifier,MDL\n"
        "A,Pb,,U,0.5\nA,Zn,7,,1\nB,Pb,0.9,J,0.5\nB,Zn,8,,1\n",
        "sample,parm_cd,remark_cd,result_va,Detection limit\n"
        "A,Pb,,ND,0.5\nA,Zn,,7,1\nB,Pb,,0.9,0.5\nB,Zn,,8,1\n",
        "Wert;Stoff;Datum;Einheit\n"
        "<0,5;Pb;13.01.2020;mg/l\n7;Zn;13.01.2020;µg/l\n0,9;Pb;14.01.2020;mg/l\n8;Zn;14.01.2020;µg/l\n",
        "site,date,determinand,value,remark_cd\n"
        "1,2020-01-01,Pb,0.5,<\n1,2020-01-01,Zn,7,\n2,2020-01-01,Pb,0.9,\n2,2020-01-01,Zn,8,\n",
        "sampled,analyte,conc,detect_flag\n2020-01-01 09:30,Pb,0.5,N\n2020-01-01 09:30,Zn,7,Y\n"
        "2020-01-01 10:30,Pb,0.9,Y\n2020-01-01 10:30,Zn,8,Y\n",
    ],
)
def test_a_row_for_each_sample_and_substance(read, content):
    table = read(content)
    assert_holds(table.filter(regex="Pb|Zn"), Pb=[0.5, 0.9], Zn=[7, 8], Pb_below=[1, 0])


def test_a_substance_in_two_units_is_pointed_out(read):
    rows = "A,Pb,1,mg/L\nA,Zn,7,mg/L\nB,Pb,900,ug/L\nB,Zn,8,mg/l\n"
    found = notes(read("sample,analyte,result,units\n" + rows))
    assert "'Pb' in 'mg/L' and 'ug/L'" in found
    assert "'Zn' in" not in found
    assert "spell them alike" not in found
    respelt = read("sample,analyte,result,units\n" + rows.replace("B,Zn", "B,ZN"))
    assert "separate columns of 'Zn' and 'ZN'" in notes(respelt)


@pytest.mark.parametrize("mark", ["ND", "n.d.", "BDL", "<LOD", "< LOQ", "not detected", "n.n."])
def test_an_undetected_value_needs_its_limit(read, mark):
    content = column(mark, "1.5", mark)
    assert_holds(read(content), a=[NAN, 1.5, NAN], b=[0, 1, 2])
    assert f"{mark!r} in column 'a' (2 cells) as missing" in notes(read(content))
    assert "detection_limit" in notes(read(content))
    for limit in (0.2, {"a": 0.2}):
        table = read(content, detection_limit=limit)
        assert_holds(table, a=[0.2, 1.5, 0.2], b=[0, 1, 2], a_below=[1, 0, 1])
    assert list(read(content, detection_limit={"b": 1})) == ["a", "b"]


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *((cell, 2.5) for cell in ("2.5*", "2.5#", "*2.5", "2.5 E", "2.5e", "2.5 (p)", "2.5†")),
        *((cell, 0) for cell in ("T", "tr", "Trace", "Ip")),
        *((cell, NAN) for cell in ("M", "MM", ".a", ".Z", "***", ":", "x", "(D)", "C", "////")),
    ],
)
def test_each_mark_is_read_and_noted(read, cell, value):
    table = read(column(cell, "0", "1.5", "3"))
    np.testing.assert_array_equal(table["a"], [value, 0, 1.5, 3])
    assert f"read {cell!r} in column 'a'" in notes(table)


@pytest.mark.parametrize("cells", [("T", "-1", "0", "2"), ("1.2M", "5", "6", "7")])
def test_a_mark_that_could_change_the_value_is_refused(read, cells):
    with pytest.raises(bv.DataError, match=f"'{cells[0]}' in row 2, which is not a number"):
        read(column(*cells))
    assert np.isnan(read(column(*cells), missing_values=cells[0])["a"][0])


def test_a_trace_survives_long_format(read):
    rows = "A,2020-01-01,T\nA,2020-01-02,M\nA,2020-01-03,2\nB,2020-01-01,1\nB,2020-01-02,3\n"
    assert_holds(read("station,date,rain\n" + rows), A=[0, NAN, 2], B=[1, 3, NAN])


@pytest.mark.parametrize(
    "content",
    [
        "a,b\n1.5 m³/s,12 °C\n2 m³/s,-3 °C\n0,4 °C\n",
        "a;b\n1,5mm;12kg\n2mm;-3kg\n0mm;4kg\n",
        "a\tb\n1.5 years\t12 mm Hg\n2 year\t-3 mm Hg\n0 years\t4 mm Hg\n",
        "a b\n1.5mm 12°\n2mm -3°\n0mm 4°\n",
        "a,b\nm/s,degC\n1.5,12\n2,-3\n0,4\n",
        "a,b\nHow far did you walk?,How warm was it then?\n1.5,12\n2,-3\n0,4\n",
        "Notes on it\na b\nmm hPa\n1.5 12\n2 -3\n0 4 Provisional\n",
    ],
)
def test_units_and_remarks_are_set_aside(read, content):
    table = read(content)
    assert_holds(table, a=[1.5, 2, 0], b=[12, -3, 4])
    assert table.attrs["notes"]


def test_only_a_column_with_one_unit_is_numbers(read):
    assert "several units or labels ('kg' and 'lb')" in notes(read(column("5 kg", "9 lb", "7 kg")))
    assert list(read(column("1st", "2nd", "1st"))) == ["b"]
    assert_holds(read("1 yr,2 yr\n1,2\n3,4\n"), **{"1 yr": [1, 3], "2 yr": [2, 4]})
    assert_holds(read("depth\n1.5 m\n2 m\n"), depth=[1.5, 2])


@pytest.mark.parametrize("codes", [["2,6", "2,6", "5"], ["Bd", "6", "6"], ["2,C", "2", "2"]])
def test_a_column_of_codes_is_left_out(read, codes):
    table = read(column(*codes, name="peak_cd"))
    assert list(table) == ["b"]
    assert "'peak_cd', which holds codes" in notes(table)


@pytest.mark.parametrize(
    ("answers", "codes", "named"),
    [
        (range(11), [77, 88], "77 and 88"),
        (range(1, 6), [-9, -8], "-9 and -8"),
        (range(1, 6), [8, 9], "8 and 9"),
        (range(1, 8), [97, 98, 99], "97, 98 and 99"),
        (range(18, 90), [-1, 999], "-1 and 999"),
    ],
)
def test_codes_of_answers_are_named_and_can_be_read_as_missing(read, answers, codes, named):
    content = column(*answers, *codes * 3)
    assert f"column 'a' holds {named} in" in notes(read(content))
    for given in (codes, {"a": codes}):
        table = read(content, missing_values=given)
        np.testing.assert_array_equal(table["a"], [*answers, *[NAN] * 3 * len(codes)])
        assert notes(table) == ""


def test_ordinary_columns_draw_no_note(read):
    rng = np.random.default_rng(0)
    columns = {
        "scale": rng.integers(-3, 4, 200),
        "count": rng.poisson(3, 200),
        "humidity": rng.integers(40, 101, 200),
        "pressure": rng.normal(1010, 8, 200).round(),
        "frost": rng.normal(3, 4, 200).round(),
        "loss": rng.lognormal(3, 1.5, 200).round(),
    }
    assert notes(read(pd.DataFrame(columns).to_csv(index=False))) == ""


def test_nines_in_several_columns_and_fill_values_are_missing_unless_kept(read):
    content = "a,b,c,d\n1.5,999,99,1e20\n-9999,20,99,1\n2.5,999,99,2\n3.5,340,99,3\n2,310,99,4\n"
    a, b = [1.5, NAN, 2.5, 3.5, 2], [NAN, 20, NAN, 340, 310]
    assert_holds(read(content), a=a, b=b, d=[NAN, 1, 2, 3, 4])
    assert "read 999 as missing in 2 rows of column 'b'" in notes(read(content))
    assert read(content, missing_values=[]).notna().all(axis=None)


def test_a_code_does_not_touch_the_dates(read):
    table = read("year,month,a\n2020,8,9.0\n2020,9,1\n", missing_values=9)
    assert list(table.index.month) == [8, 9]
    assert_holds(table, a=[NAN, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"missing_values": {"c": 1}}, "names 'c', which is not among the columns 'a' and 'b'"),
        ({"detection_limit": {"c": 1}}, "names 'c'"),
        ({"detection_limit": "low"}, "takes a number"),
        ({"detection_limit": NAN}, "takes a number"),
        ({"missing_values": [[1]]}, "takes a number or a word"),
    ],
)
def test_options_that_do_not_fit_are_refused(read, options, message):
    with pytest.raises(bv.DataError, match=message):
        read(column("1", "2"), **options)


def test_none_is_a_level_unless_it_is_listed_as_missing(read):
    content = column("None", "Drug", "NA", "9")
    table = read(content, categories={"a": None})
    assert list(table["a"].cat.categories) == ["9", "Drug", "None"]
    assert "'NA' in column 'a' as missing" in notes(table)
    table = read(content, categories={"a": None}, missing_values=["None", 9])
    assert list(table["a"].cat.categories) == ["Drug"]


@pytest.mark.parametrize(
    "options",
    [
        ["--missing-values", "-8,refused", "--detection-limit", "0.25"],
        ["--missing-values", "a=-8,refused", "--detection-limit", "a=0.25"],
    ],
)
def test_the_command_line_takes_codes_and_limits(tmp_path, capsys, options):
    (path := tmp_path / "lab.csv").write_text(column("ND", "-8", "refused", *range(1, 12)))
    with warnings.catch_warnings(action="ignore", category=bv.DataWarning):
        assert main(["inspect", str(path), *options, "--json"]) == 0
    first, _, flags = json.loads(capsys.readouterr().out)["columns"]
    assert 0.25 in first.values()
    assert "a_below" in flags.values()


@pytest.mark.parametrize("row", [".a,.b", "M,M"])
def test_rows_of_marks_alone_are_data_at_either_end(read, row):
    assert_holds(read(f"a,b\n{row}\n1,2\n3,4\n{row}\n"), a=[NAN, 1, 3, NAN], b=[NAN, 2, 4, NAN])


@pytest.mark.parametrize("row", ["ND,ND", "< BG,n.b.", "BDL,", "T,M", "refused,NA"])
def test_a_sample_with_only_marks_is_kept_at_either_end(read, row):
    table = read(f"sample,a,b\nW1,{row}\nW2,0.1,2\nW3,0.3,4\nW4,{row}\n")
    np.testing.assert_array_equal(table["b"], [NAN, 2, 4, NAN])


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *((cell, 2) for cell in ("2)", "2 bp", "2 - Seldom", "2=Agree", "2 (now and then)")),
        *((cell, NAN) for cell in ("Ice", "NS", "n.b.", "Don't know", "not sampled", ": c")),
    ],
)
def test_labels_and_reasons_for_a_gap_are_read_and_noted(read, cell, value):
    table = read(column("1", cell, "3"))
    np.testing.assert_array_equal(table["a"], [1, value, 3])
    assert f"read {cell!r} in column 'a'" in notes(table)


@pytest.mark.parametrize("cell", ["<0.5 U", "<0.5*", "<0.5 (LQ)"])
def test_a_limit_may_have_a_remark(read, cell):
    assert_holds(read(column(cell, "2")), a=[0.5, 2], b=[0, 1], a_below=[1, 0])


def test_an_unknown_word_is_missing_only_if_the_user_says_so(read):
    """It may stand for a high value, as "TNTC" does for a plate with too many colonies."""
    cells = column("1", "TNTC", "3", "TNTC", "5")
    with pytest.raises(bv.DataError, match=r"'TNTC' in row 3.*missing_values"):
        read(cells)
    np.testing.assert_array_equal(read(cells, missing_values="TNTC")["a"], [1, NAN, 3, NAN, 5])


@pytest.mark.parametrize(
    ("name", "below", "measured"),
    [("Pb_nondetect", "Y", "N"), ("Pb detected", "FALSE", "TRUE"), ("Pb_code", "<LOD", "=")],
)
def test_flags_may_be_answers_or_codes(read, name, below, measured):
    table = read(f"Pb,Zn,{name}\n0.5,7,{below}\n0.9,8,{measured}\n")
    assert_holds(table, Pb=[0.5, 0.9], Zn=[7, 8], Pb_below=[1, 0])


def test_letters_under_an_ordinary_name_flag_only_limits_that_repeat(read):
    assert list(read("Pb,Hg,Zn\n1,U,5\n2,,6\n3,U,7\n")) == ["Pb", "Zn"]
    assert list(read("Pb,VQ,Zn\n1,U,5\n2,,6\n1,U,7\n")) == ["Pb", "Zn", "Pb_below"]


def test_a_species_that_was_not_detected_censors_nothing(read):
    assert list(read("depth,detected,cover\n1,no,5\n2,yes,6\n")) == ["depth", "cover"]


def test_flags_of_an_unknown_side_are_pointed_out_and_the_advice_works(read):
    content = "As,AsCen,Zn\n0.5,TRUE,7\n0.9,FALSE,8\n"
    assert "write '<' or '>' in those rows" in notes(read(content))
    assert_holds(read(content.replace("TRUE", "<")), As=[0.5, 0.9], Zn=[7, 8], As_below=[1, 0])


def test_the_flags_of_a_long_table_belong_to_its_results(read):
    rows = "A;Pb;<BG;0,5;0,5\nA;Zn;;7;1\nB;Pb;;0,9;0,5\nB;Zn;;8;1\n"
    table = read("Probe;Parameter;BG-Kennung;Messwert;BG\n" + rows)
    assert_holds(table, Pb=[0.5, 0.9], Zn=[7, 8], Pb_below=[1, 0])
    assert "left out 'BG'" in notes(table)


@pytest.mark.parametrize("names", ["USUBJID,VISITNUM,LBTESTCD,LBORRES", "site,depth,analyte,value"])
def test_a_visit_or_a_depth_tells_samples_apart(read, names):
    table = read(f"{names}\nA,1,Pb,0.5\nA,1,Zn,7\nA,2,Pb,0.9\nA,2,Zn,8\n")
    assert_holds(table[["Pb", "Zn"]], Pb=[0.5, 0.9], Zn=[7, 8])


def test_substances_are_not_pooled_when_a_sample_is_measured_twice(read):
    days = [*range(1, 8), 7]
    rows = "".join(f"2020-01-0{day},{name},{i}\n" for i, day in enumerate(days) for name in "PZ")
    with pytest.raises(bv.DataError, match="repeats '2020-01-07' for 'P', in rows 14 and 16"):
        read("date,analyte,result\n" + rows)
