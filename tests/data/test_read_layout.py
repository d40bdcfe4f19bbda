"""Finding the table in a text file: encodings, separators, headers and what surrounds them."""

import pandas as pd
import pytest

from bayesvine.data.reading.read import read_table
from bayesvine.messages import DataError, DataWarning

HEADER = "Date,DAX,Société\n"
BODY = "2020-03-13,1207.5,-0.25\n2020-03-16,1190.25,0.5\n2020-03-17,1201.75,3\n"
PLAIN = HEADER + BODY
EXPECTED = pd.DataFrame(
    {"DAX": [1207.5, 1190.25, 1201.75], "Société": [-0.25, 0.5, 3]},
    index=pd.to_datetime(["2020-03-13", "2020-03-16", "2020-03-17"]).rename("Date").as_unit("us"),
)


def with_first_column(name, labels):
    pairs = zip([name, *labels], PLAIN.splitlines(), strict=True)
    return "".join(f"{label}{line}\n" for label, line in pairs)


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",\n")),
        *(PLAIN.replace(",", separator) for separator in (";", "\t", "|", ", ", " , ", "  ")),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "\t").replace(".", ","),
        PLAIN.replace("é", "e\N{COMBINING ACUTE ACCENT}"),
        "sep=;\n" + PLAIN.replace(",", ";"),
        PLAIN + ",,\n\n",
    ],
)
def test_spellings_of_one_table_are_read_alike_and_in_silence(read, content):
    table = read(content)
    pd.testing.assert_frame_equal(table, EXPECTED, check_exact=True)
    assert table.attrs["notes"] == []


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (PLAIN.encode("cp1252"), "read as cp1252, which gives 'Société'"),
        ("Prices; daily\n\n" + PLAIN, "skipped row 1 ('Prices; daily') above"),
        ("Source:,Exchange\nExported:,2020-04-01\n" + PLAIN, "and row 2 ('Exported:, 2020"),
        (",Indices,\n" + PLAIN, "skipped row 1 ('Indices') above"),
        (HEADER + ",EUR,EUR\n" + BODY, "skipped row 2 ('EUR, EUR') above"),
        (HEADER + ",(points),(%)\n" + BODY, "skipped row 2"),
        (HEADER + ",-,-\n" + BODY, "skipped row 2"),
        (HEADER + ",EUR,1000\n" + BODY, "skipped row 2"),
        (PLAIN + "\nSource: the exchange, 2020\n", "skipped row 6 ('Source"),
        (PLAIN + "Total,3599.5,3.25\n", "skipped row 5 ('Total"),
        (PLAIN.replace("0.5\n", "0.5\n,,\n"), "skipped 1 empty row"),
        (HEADER + "".join(BODY.splitlines(True)[::-1]), "newest first"),
        (HEADER + "".join(BODY.splitlines(True)[i] for i in (1, 0, 2)), "sorted the rows"),
        (with_first_column('"",', ['"1",', '"2",', '"4",']), "column 1, which numbers the rows"),
        (with_first_column("", ["1,", "2,", "3,"]), "column 1, which numbers the rows"),
        (with_first_column("rownames,", ["1,", "2,", "3,"]), "'rownames', which numbers"),
        (with_first_column("day,", ["Fri,", "Mon,", "Tue,"]), "'day', which holds text"),
        (with_first_column("KO,", [",", "NA,", ","]), "'KO', which has no values"),
    ],
)
def test_whatever_is_set_aside_is_noted(read, content, note):
    table = read(content)
    pd.testing.assert_frame_equal(table, EXPECTED, check_exact=True)
    assert len(table.attrs["notes"]) == 1
    assert note in table.attrs["notes"][0]


def test_notes_are_also_warnings_at_the_callers_line(tmp_path):
    (tmp_path / "a.csv").write_text("Title\n" + PLAIN, encoding="utf-8")
    with pytest.warns(DataWarning) as caught:
        table = read_table(tmp_path / "a.csv")
    assert [(str(w.message), w.filename) for w in caught] == [(table.attrs["notes"][0], __file__)]


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Größe", "Preis €"]),
        ("cp1252", ["Débit m³/s", "Crème", "cœur", "£m", "¿Año?"]),
        ("cp1252", ["Þórshöfn", "Veðurstöð"]),
        ("cp1252", ["Tromsø", "Genève"]),
        ("cp1254", ["Şişecam", "Koç"]),
        ("cp1254", ["Yağış", "Sıcaklık °C"]),  # noqa: RUF001
        ("cp1250", ["Łódź", "Kraków"]),
        ("cp1250", ["Gdańsk", "Śląsk"]),
        ("cp1250", ["Przepływ", "Stężenie"]),
        ("cp1250", ["Průtok", "Srážky", "Třebíč"]),
        ("cp1251", ["Газпром", "Сбербанк"]),
        ("cp932", ["日経平均株価", "トヨタ自動車"]),
    ],
)
def test_code_pages_are_recognised(read, encoding, names):
    assert list(read(f"{','.join(names)}\n{'2,' * (len(names) - 1)}1\n".encode(encoding))) == names


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("1,2\n3,4\n", {}, {"x0": [1, 3], "x1": [2, 4]}),
        ("0,1\n3,4\n", {}, {"0": [3], "1": [4]}),
        ("0,1\n3,4\n", {"header_row": 0}, {"x0": [0, 3], "x1": [1, 4]}),
        ("7203,6758\n3,4\n", {"header_row": 1}, {"7203": [3], "6758": [4]}),
        ("Date,7203,6758\n2020-01-02,3,4\n", {}, {"7203": [3], "6758": [4]}),
        ("p,q\na,b\n3,4\n", {"header_row": 2}, {"a": [3], "b": [4]}),
        ("p,q\na,b\n3,4\n", {"header_row": 1}, {"p": [3], "q": [4]}),
        ("price\n101,5\n102,25\n", {}, {"price": [101.5, 102.25]}),
        ("closing price\n101.5\n102\n", {}, {"closing price": [101.5, 102]}),
        ('"a,b","c\nd"\n1,2\n', {}, {"a,b": [1], "c d": [2]}),
        ("a,b\n1,2\n3,4\nTotal,6\n", {}, {"a": [1, 3], "b": [2, 4]}),
        ("a,b,c\n1,2,3\n4,?!,6\n", {"columns": ["c", "a"]}, {"c": [3, 6], "a": [1, 4]}),
        ("a:b\n1:2\n", {"separator": ":"}, {"a": [1], "b": [2]}),
        ("a\tb\n1\t2\n", {"separator": "tab"}, {"a": [1], "b": [2]}),
        ("Łódź,b\n1,2\n".encode("cp1250"), {"encoding": "cp1250"}, {"Łódź": [1], "b": [2]}),
    ],
)
def test_names_and_options(read, content, options, expected):
    assert list(read(content, **options).to_dict("list").items()) == list(expected.items())


@pytest.mark.parametrize("header", ["a,b,c\n", ""])
def test_gaps_at_either_end_are_data(read, header):
    table = read(header + "1,,\n2,3,4\n5,6,7\n8\nNA,NA,NA\n")
    assert table.isna().sum(axis=1).tolist() == [2, 0, 0, 2, 3]
    assert "too few cells in row" in " ".join(table.attrs["notes"])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        (HEADER, {}, "no rows of numbers"),
        (b"\x1f\x8b\x08\x00\x01\x02\x03\x04", {}, "not CSV, TSV, Excel or Parquet"),
        ("a,a \n1,2\n", {}, "2 columns are named 'a'"),
        ("p,q\na,b\n3,4\n", {}, r"header_row=1 \(--header-row 1\) or header_row=2"),
        ("a,b\n1,2\n3,4,5\n6,7\n", {}, "row 3 .* has 3 cells"),
        ("a,b\n0,5,1,5\n0,7,1,2\n", {}, "row 2 .* has 4 cells"),
        ('a,b\n1,"2\n' + "3,4\n" * 9, {}, "row 2 has a quote that is not closed"),
        ('a,b\n1,2\n3,4\n5,"6\n7,8\n', {}, "row 4 has a quote that is not closed"),
        (PLAIN + "2020-03-18,oops,oops\n", {}, "'oops' in row 5"),
        (HEADER + "2020-03-12,oops,oops\n" + BODY, {}, "'oops' in row 2"),
        (PLAIN, {"columns": ["KO"]}, "named 'KO'; choose from 'DAX' and 'Société'"),
        (PLAIN, {"header_row": 9}, "row 9 is empty"),
        (PLAIN, {"header_row": -1}, "takes a row number"),
        (PLAIN, {"encoding": "ascii"}, "not ascii text"),
        (PLAIN, {"encoding": "klingon"}, "no encoding 'klingon'"),
        (PLAIN, {"separator": ";;"}, "takes one character"),
        (PLAIN, {"decimal": "comma"}, "takes '.' or ','"),
        (PLAIN, {"date_order": "iso"}, "takes 'dmy'"),
    ],
)
def test_refusals_are_one_line_that_names_the_cause(read, content, options, message):
    with pytest.raises(DataError, match=message) as caught:
        read(content, **options)
    assert "\n" not in str(caught.value)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(DataError, match=r"cannot read .*absent\.csv"):
        read_table(tmp_path / "absent.csv")


def test_a_large_file_is_refused_unread(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(100_000_001)
    with pytest.raises(DataError, match="limit of 100 MB"):
        read_table(tmp_path / "large.csv")


def test_too_many_cells_are_refused(read):
    with pytest.raises(DataError, match="limit of 5,000,000 cells"):
        read(("1," * 1000 + "1\n") * 5001)


@pytest.mark.parametrize("separator", ["\t", ";", "|"])
def test_commas_in_both_dates_and_numbers_are_not_taken_for_the_separator(tmp_path, separator):
    rows = [["date", "company", "price"]]
    rows += [[f"Apr {day}, 2002", name, f"{day},5"] for day in range(11, 20) for name in "AB"]
    path = tmp_path / "prices.csv"
    path.write_text("\n".join(map(separator.join, rows)))
    with pytest.warns(DataWarning, match="made 2 columns"):
        table = read_table(path)
    assert list(table.columns) == ["A", "B"]
    assert table["B"].tolist() == [day + 0.5 for day in range(11, 20)]


@pytest.mark.parametrize(
    "content",
    [
        "a b c\n1\t2\t3\n4\t5\t6\n",
        "a\tb\tc\n1 2 3\n4 5 6\n",
        "a\tb\tc\n1\t2\t3\n4  5\t6\n",
        "A title\n\na\t\tb\tc\n1\t\t2\t3\n4.000000\t5\t6\n",
    ],
)
def test_tabs_and_spaces_may_be_mixed(read, content):
    table = read(content)
    assert table.to_dict("list") == {"a": [1, 4], "b": [2, 5], "c": [3, 6]}
    assert "tabs and spaces" in table.attrs["notes"][0]


def test_tabs_still_separate_empty_cells_and_names_with_spaces(read):
    table = read("max temp\tb\tc\n1\t\t3\n4\t5\t\n")
    assert table.fillna(0).to_dict("list") == {"max temp": [1, 4], "b": [0, 5], "c": [3, 0]}


@pytest.mark.parametrize("alignment", "<>")
def test_a_blank_in_aligned_columns_does_not_shift_the_later_numbers(read, alignment):
    rows = ["abc", (1, 20, 300), (40, "", 6), (700, 8, 90), (1, 2, 3)]
    table = read("\n".join("".join(f"{cell:{alignment}6}" for cell in row) for row in rows))
    assert table.fillna(0).iloc[1].to_dict() == {"a": 40, "b": 0, "c": 6}
    assert "aligned columns as missing, in row 3" in table.attrs["notes"][0]


def test_a_line_of_metadata_may_be_wider_than_the_table(read):
    heading = "TOA5,hill,CR1000,1234,Std.32,x.CR1,555,Daily\nTIMESTAMP,a,b\nTS,Deg C,mm\n,Avg,Tot\n"
    table = read(heading + "".join(f"2020-01-0{day},{day},0\n" for day in range(1, 7)))
    assert list(table) == ["a", "b"]


def test_a_row_of_groups_or_of_dashes_is_neither_the_names_nor_data(read):
    table = read("Details,,,Values,\nDate,Site,Kind,Flow,Unit\n2020-01-01,A,x,5,m\n")
    assert (table.index.name, *table) == ("Date", "Flow")
    assert read("sample,a,b\n,-,-\nS1,1,2\nS2,3,4\n").to_dict("list") == {"a": [1, 3], "b": [2, 4]}


def test_names_of_stations_may_be_mostly_numbers(read):
    assert list(read("station,a\n117,1\n1083,2\nc168,3\n")) == ["a"]
