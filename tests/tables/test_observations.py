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
