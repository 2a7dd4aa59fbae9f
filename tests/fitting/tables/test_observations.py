import re
from datetime import datetime

import numpy as np
import openpyxl
import pytest

import alcsym
from alcsym import InputError, Model

FLOWS = [("S", "D", "beta*S*D"), ("D", "S", "gamma*D")]
SHARES = Model.from_flows(FLOWS, total=1, initial={"S": 0.9, "D": 0.1}, labels={"D": "Usuários"}).at(beta=1, gamma=0.1)
PEOPLE = Model.from_flows(FLOWS, total=5000, initial={"S": 4000, "D": 1000}, time_unit="weeks")
CLEAN = "time,S,D\n0,0.9,0.1\n1,0.815,0.185\n3,,0.42\n4,0.45,0.55\n"
YEARS = "2009{0}0.9{0}0.1\n2010{0}0.815{0}0.185\n2012{0}{0}0.42\n2013{0}0.45{0}0.55\n"
BRAZILIAN = "Ano;S;Usuários\r\n2009;90%;10 %\r\n2010;81,5%;18,5%\r\n;;\r\n2012;-;42%\r\n2013;45%;55%\r\n"


@pytest.fixture
def read(tmp_path):
    def reader(content, model=SHARES, **options):
        path = tmp_path / "table.csv"
        if isinstance(content, openpyxl.Workbook):
            content.save(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return alcsym.read_data(model, path, **options)

    return reader


def workbook(rows, style=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell in (cell for row in book.active.iter_rows(min_col=2) for cell in row if style):
        cell.number_format = style
    return book


def dated(days):
    return "date,S,D\n" + "".join(f"{day},{row[2:]}\n" for day, row in zip(days, CLEAN.split()[1:], strict=True))


ROWS = [(2009, 0.9, 0.1), (2010, 0.815, 0.185), (2012, None, 0.42), (2013, 0.45, 0.55)]
VARIANTS = {
    "clean": CLEAN,
    "tabs": "Year\ts\td\n" + YEARS.format("\t"),
    "utf-16": ("Year\tS\tD\n" + YEARS.format("\t")).encode("utf-16"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "code page": BRAZILIAN.encode("cp1252"),
    "semicolons": "sep=;\nyear;S;D\n" + YEARS.format(";").replace(".", ","),
    "quoted commas": 'year,S,D\n2009,"0,9","0,1"\n2010,"0,815","0,185"\n2012,NA,"0,42"\n2013,"0,45","0,55"\n',
    "title and footnote": "Table 1, drinkers, D\n,,\n\n" + CLEAN + "\nSource: a survey, 2014\nTotal,2.165,1.255\n",
    "title in another code page": "飲酒、調査\n".encode("cp932") + CLEAN.encode(),
    "percent in the heading": "year,S (%),D_percent\n2009,90,10\n2010,81.5,18.5\n2012,,42\n2013,45,55\n",
    "newest first, time last": "D,S,year\n0.55,0.45,2013\n0.42,,2012\n0.185,0.815,2010\n0.1,0.9,2009\n",
    "index and remarks": ",time,S,D,remark\n0,0,0.9,0.1,new\n1,1,0.815,0.185\n2,3,,0.42,late\n3,4,0.45,0.55\n",
    "spaces": "# time  S  D\n0  .9  1e-1\n1  0.815  0.185\n3  nan  0.42\n4  0.45  0.55\n",
    "iso dates": dated(f"{year}-07-01" for year, *_ in ROWS),
    "either order gives the same years": dated(f"01/07/{year}" for year, *_ in ROWS),
    "month names": dated(f"Jul {year}" for year, *_ in ROWS),
    "xlsx": workbook([("Drinkers",), (), ("Year", "s", "d"), *ROWS]),
    "xlsx percent": workbook([("Year", "S (%)", "D"), *ROWS], "0.0%"),
    "xlsx dates": workbook([("Date", "S", "D"), *((datetime(year, 1, 1), *rest) for year, *rest in ROWS)]),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_ordinary_variants_give_the_same_data_and_estimates(read, name):
    data = read(VARIANTS[name])
    assert data.formulas == SHARES.states and data.times.tolist() == [0, 1, 3, 4]
    np.testing.assert_array_equal(data.values, [[0.9, 0.1], [0.815, 0.185], [np.nan, 0.42], [0.45, 0.55]])
    assert (
        alcsym.fit(SHARES, data, "beta", starts=1).estimates
        == alcsym.fit(SHARES, read(CLEAN), "beta", starts=1).estimates
    )


@pytest.mark.parametrize(
    ("table", "options", "times", "values"),
    [
        ("date,D\n28/12/2020,20%\n04/01/2021,30%\n", {}, [0, 1], [1000, 1500]),
        ("date,D\n12/28/2020 12:00,1\n1/4/2021 0:00,2\n", {}, [0, 6.5 / 7], [1, 2]),
        ("date,D\n44193,1\n44207,2\n", {}, [0, 2], [1, 2]),
        ("date,D\n20201228,1\n20210111,2\n", {}, [0, 2], [1, 2]),
        ("date,D\n2021-01-31,1\n2021-02-28,2\n", {"time_unit": "months"}, [0, 1], [1, 2]),
        ("days,D\n7,1\n21,2\n", {}, [0, 2], [1, 2]),
        ("year,D\n2009,1\n2012,2\n", {"time_unit": "0.12 years"}, [0, 25], [1, 2]),
        ("t;D\n0;1.234\n1;2.345,5\n", {}, [0, 1], [1234, 2345.5]),
        ("t;D\n0;1\u00a0234\n1;1,250\n", {}, [0, 1], [1234, 1.25]),
        ("t;D\n0;1.234\n1;950\n", {"decimal": ","}, [0, 1], [1234, 950]),
        ("t,D\n0,1.234\n1,950\n", {}, [0, 1], [1.234, 950]),
        ("t,n,heavy\n0,9,1\n1,9,2\n", {"observe": {"D": "Heavy"}}, [0, 1], [1, 2]),
        ("t,D/(S + D)\n0,5%\n1,7%\n", {}, [0, 1], [0.05, 0.07]),
    ],
)
def test_times_and_numbers_are_converted(read, table, options, times, values):
    data = read(table, PEOPLE, **options)
    assert data.times.tolist() == pytest.approx(times) and data.values[:, 0].tolist() == values


@pytest.mark.parametrize("heading", ["D_se", "d SE", "se(D)", "D (s.e.)", "stderr_D"])
def test_standard_errors_are_found(read, heading):
    assert read(f"t,D,{heading}\n0,10%,1%\n1,,\n2,0%,2%\n").errors[[0, 2], 0].tolist() == [0.01, 0.02]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("t;D\n0;950\n1;1.234\n", "row 3, column 'D': '1.234' may have a decimal or a thousands mark"),
        ('t,D\n0,"1,234"\n1,"2,345"\n', "row 2, column 'D': '1,234' may have a decimal or a thousands mark"),
        ("date,D\n01/02/2020,1\n01/03/2020,2\n", "row 2, column 'date': '01/02/2020' may have the day or the month"),
        ("date,D\n13/02/2020,1\n02/14/2020,2\n", "row 3, column 'date': '02/14/2020' is not a date like the others"),
        ("t,D\n2009,1\n2010,2\n", "row 2, column 't': '2009' may be a year, or a count of weeks"),
        ("t,D\n0,1\n1,about 2\n", "row 3, column 'D': 'about 2' is not a number"),
        ("t,D\n0,1\n1,1e999\n", "row 3, column 'D': '1e999' is too large"),
        ("t,D\n#REF!,1\n1,2\n2,3\n", "row 2, column 't': '#REF!' is not a number or a date"),
        ("t,D\n0,1\n,2\n", "row 3, column 't': '' gives this row no time"),
        ("t,D\n0,1\n1 2 3\n2,3\n", "row 3, column 't': '1 2 3' is not a number"),
        ("t,D\n0,1\n1,2,5\n", "row 3 has 3 cells, and the header has 2"),
        ("t,D\n0,1%\n1,2\n", "row 3, column 'D': '2' has no percent sign"),
        ("t,D\n0,1\n1,9000\n", "row 3, column 'D': '9000' is above the model's total"),
        ("t,D,D_se\n0,1,1\n1,2,0\n", "row 3, column 'D_se': '0' is not a positive standard error"),
        ("t,S,D,D_se\n0,1,1,1\n1,2,2,1\n", "S has no standard errors"),
        ("t,S,Dd\n0,1,1\n1,2,2\n", "row 1, column 3: unknown state 'Dd'"),
        ("t,S,D (thousands)\n0,1,1\n1,2,2\n", "unknown state 'D (thousands)'"),
        ("t,D,d\n0,1,1\n1,2,2\n", "columns 'D' and 'd' hold the same thing"),
        ("t,S,D\n0,1,1\n1,2,2\nt,D,S\n2,3,4\n", "row 4 starts another table"),
        ("S,D\n0,1\n1,2\n", "the first column must be the time"),
        ("0,1\n1,2\n", "no row is a header"),
        ("t,D\n0,1\n", "at least two different times"),
        ("\n", "the table is empty"),
        ('"', "no row is a header"),
        (b"PK\x03\x04 broken", "damaged"),
        (workbook([("t", "D"), (0, 1), (1, "=B2*2")]), "row 3, column 'D': '=B2*2' is a formula with no stored value"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(read, table, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(table, PEOPLE)


def test_dates_need_a_unit_and_letter_case_may_matter(read):
    with pytest.raises(InputError, match="row 2, column 'date'.*unit of time"):
        read("date,D\n2020-01-01,0.1\n2020-01-08,0.2\n")
    twins = Model.from_flows([("Da", "dA", "Da")])
    with pytest.raises(InputError, match="may be Da or dA"):
        read("t,DA\n0,1\n1,2\n", twins)
    assert read("t,dA\n0,1\n1,2\n", twins).formulas == (twins.symbols("dA"),)


def test_a_second_sheet_with_a_table_must_be_chosen(read):
    book = workbook([("t", "D"), (0, 1), (1, 2)])
    book.create_sheet("Notes").append(["About this file"])
    assert read(book, PEOPLE).values.tolist() == [[1], [2]]
    book.copy_worksheet(book.active).title = "Women"
    book["Women"]["B3"] = 7
    with pytest.raises(InputError, match="Sheet, Women each hold a table"):
        read(book, PEOPLE)
    assert read(book, PEOPLE, sheet="women").values.tolist() == [[1], [7]]


def timed(heading, times):
    return f"{heading},D\n" + "".join(f"{time},{k}\n" for k, time in enumerate(times.split()))


@pytest.mark.parametrize(
    ("heading", "written", "unit", "times"),
    [
        ("week", "201951 201952 202001", None, [0, 1, 2]),
        ("t", "201951 201952 202001", "days", [0, 7, 14]),
        ("week", "2.01952e5 2.02001e5", None, [0, 1]),
        ("epiweek", "202052 202053 202101", "weeks", [0, 1, 2]),
        ("t", "201452 201453 201501", "weeks", [0, 1, 2]),
        ("t", "2019-W52 2020-W1 2020-W03", "weeks", [0, 1, 3]),
        ("year_week", "2020-01 2020-02 2020-03", "days", [0, 7, 14]),
        ("month", "201911 201912 202001", None, [0, 1, 2]),
        ("t", "201911 201912 202001", "days", [0, 30, 61]),
        ("t", "202001 202002 202004", "weeks", [0, 1, 3]),
        ("t", "11.2019 12.2019 01.2020", "months", [0, 1, 2]),
        ("date", "15/12/68 22/12/68 05/01/69", "days", [0, 7, 21]),
        ("date", "15-Dec-68 22-Dec-68 05-Jan-69", "days", [0, 7, 21]),
        ("date", "15/12/49 22/12/49 05/01/50", "days", [0, 7, 21]),
        ("date", "15/12/1968 22/12/68 05/01/69", "days", [0, 7, 21]),
        ("date", "31/12/99 29/02/00", "days", [0, 60]),
        ("date", "31/12/05 31/12/45 31/12/75 31/12/95", "years", [0, 40, 70, 90]),
        ("date", "05/01/21 12/01/21 15/12/20", "days", [0, 21, 28]),
        ("date", "15/01/20 15/02/20 15/03/20", "days", [0, 31, 60]),
        ("date", "01/07/09 01/07/10 01/07/12", "years", [0, 1, 3]),
        ("date", "991231 000102", "days", [0, 2]),
        ("day of year", "7 14 28", "weeks", [0, 1, 3]),
        ("day(s)", "7 14 28", "weeks", [0, 1, 3]),
        ("time (s)", "0 60 180", "minutes", [0, 1, 3]),
        ("time (14 days)", "0 1 2", "weeks", [0, 2, 4]),
        ("semana", "1 2 3", "days", [0, 7, 14]),
        ("seconds", "200001 200002", None, [0, 1]),
    ],
)
def test_codes_short_years_and_units_give_the_right_times(read, heading, written, unit, times):
    model = Model.from_flows(FLOWS)
    assert read(timed(heading, written), model, time_unit=unit).times.tolist() == pytest.approx(times)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('t,D,note\n0,1,a\n1,2,"b\n2,3,c\n3,4,d\n4,5,e\n', "row 3 has a quotation mark that is not closed"),
        ('t,D,note\n0,1,a\n1,2,"b\n2,3,c\n3,4,"d\n4,5,e\n', "row 3 has a quotation mark that is not closed"),
        ('t;D;note\n0;1;a\n1;2;"b\n2;3,5;c\n', "row 3 has a quotation mark that is not closed"),
        ('note,t,D\na,0,1\nb,1,2\n",2,3\n",3,4\n', "row 4 has a quotation mark that is not closed"),
        ('"Cases\nt,D\n0,1\n1,2\n', "row 1 has a quotation mark that is not closed"),
        pytest.param('t,D,note\n0,1,"a\n' + "1,2,b\n" * 23_000, "row 2 has a quotation mark", id="a long table"),
        (timed("week", "201451 201452 201501"), "may be year and ISO week, or year and epidemiological week"),
        (timed("week", "201952 201953 202001"), "'201953' is not a date like the others"),
        (timed("date", "200330 200331 200401"), "and that changes the times between rows"),
        (timed("date", "20/03/25 20/04/01 20/04/08"), "and that changes the times between rows"),
        (timed("date", "1577836800 1577923200"), "is not a date that can be read"),
        (timed("date", "30.03 31.03 1.04"), "is not a date that can be read"),
        (timed("season", "2009/10 2010/11 2011/12"), "may be a season that spans two years"),
        (timed("t", "20193 20194 20201"), "may be a year followed by a quarter"),
        (timed("year", "2019.51 2019.52 2020.01"), "may be a year followed by a quarter"),
        (timed("day", "2019364 2019365 2020001"), "may be a year followed by a quarter"),
        (timed("week", "51 52 1 2"), "row 4, column 'week': '1' starts the count again after 52"),
        (timed("day", "30 31 1 2"), "starts the count again after 31"),
        (timed("year", "98 99 00 01"), "starts the count again after 99"),
        ("t D note\n1 0 5 a\n2 7 6 b\n", "each row has one cell more than the header"),
        ("t,D\n", "there are no rows of data"),
        ("t S D\n0 1 2\n1   3\n2 4 5\n", "row 3 lacks a cell"),
        ("t,D (%),D_se\n0,10,1\n1,20,1\n", "only one of 'D (%)' and 'D_se' is in percent"),
        ("t,D,D_se\n0,10,5%\n1,20,5%\n", "only one of 'D' and 'D_se' is in percent"),
        ("t,D (‰)\n0,1\n1,2\n", "no row is a header"),
    ],
)
def test_what_would_lose_rows_or_bend_the_time_is_refused(read, table, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(table, PEOPLE)


def test_a_remark_may_run_over_lines(read):
    table = 't,note,D\n0,"late,\nsee table 3",1\n1,"5"" of rain",2\n2,,3\n"Source: a survey\nof 2014'
    assert read(table, PEOPLE).values.tolist() == [[1], [2], [3]]


@pytest.mark.parametrize("index", [",0,1,2", '"","1","2","3"', "Unnamed: 0,4,9,17", "X,1.0,2.0,3.0"])
@pytest.mark.parametrize("times", ["onset,2020-01-06,2020-01-20,2020-02-10", "study day,7,21,42", "t,1,3,6"])
def test_numbers_of_rows_are_not_the_time(read, index, times):
    table = "\n".join(map(",".join, zip(index.split(","), times.split(","), "D567", strict=True)))
    assert read(table, PEOPLE).times.tolist() == [0, 2, 5]


def test_a_doubt_about_which_column_is_the_time_is_a_question(read):
    with pytest.raises(InputError, match="column 1 may number the rows, and 'Tag' may be the time"):
        read(",Tag,cases\n0,0,5\n1,7,6\n2,21,7\n", PEOPLE, observe={"D": "cases"})
    with pytest.raises(InputError, match="rows with the same 'year' differ in 'week'"):
        read("year,week,cases\n2019,51,5\n2019,52,6\n2020,1,7\n", PEOPLE, observe={"D": "cases"})
    cells = Model.from_flows([("T", "I", "T*I")])
    assert read(",t,I\n0,0,5\n1,7,6\n", cells).times.tolist() == [0, 7]
    with pytest.raises(InputError, match="'T' names a state"):
        read("T,I\n90,5\n80,6\n", cells)


@pytest.mark.parametrize(
    ("table", "note"),
    [
        (",D\n0,5\n1,6\n", "The column without a heading is taken to be the time, in weeks."),
        (timed("Tag", "0 1"), "Column 'Tag' is taken to be the time, in weeks."),
        (timed("date", "15/12/68 05/01/69"), "read as day, month and year, from 1968-12-15 to 1969-01-05."),
        (timed("week", "1 2 52 1 2"), "The time starts again in row 5"),
        ("t,D (new)\n0,5\n1,6\n", "Column 'D (new)' is read as D, with no regard to 'new'."),
        ("t,D\n0,5\n1,-999\n", "Column 'D' has the value -999."),
    ],
)
def test_a_guess_is_shown(read, table, note):
    assert note in " ".join(read(table, PEOPLE).notes)


@pytest.mark.parametrize(
    ("style", "value"),
    [("0.0_%", 10), ("0.0*%", 10), ("0.0;-0.0%", 10), ("0.0%_)", 50_000), ('0.0"%"', 500), (r"0.0\%", 500)],
)
def test_a_cell_is_a_percentage_only_if_it_shows_the_sign(read, style, value):
    assert read(workbook([("t", "D"), (0, 10), (1, 10)], style), PEOPLE).values[0, 0] == value


def test_numpy_dates_are_dates():
    days = np.array(["2020-01-01", "2020-01-15"], dtype="datetime64[ns]")
    assert alcsym.read_data(PEOPLE, {"date": days, "D": [1, 2]}).times.tolist() == [0, 2]


@pytest.mark.parametrize("number", [14, 27, 31, 36, 50, 58, 71, 81])
def test_the_built_in_formats_of_asian_dates(read, number):
    book = workbook([("week", "D"), (43831, 100), (43838, 150), (43845, 210)])
    for (cell,) in book.active["A2:A4"]:
        cell.number_format = "0"
        cell._style.numFmtId = number
    data = read(book, PEOPLE)
    assert data.times.tolist() == [0, 1, 2] and data.clock.name(0) == "2020-01-01"


@pytest.mark.parametrize(("text", "number"), [("1 234,567", 1234.567), ("1,234e3", 1234), ("1'234'567e-3", None)])
def test_a_decimal_comma_is_not_taken_for_thousands_where_it_cannot_be(text, number, tmp_path):
    model, path = alcsym.Model.from_equations({"x": "-x"}), tmp_path / "table.csv"
    path.write_text(f"t;x\n0;{text}\n1;2000\n", encoding="utf-8")
    if number is None:
        with pytest.raises(InputError, match="is not a number"):
            alcsym.read_data(model, path)
    else:
        assert alcsym.read_data(model, path).values[0, 0] == number
