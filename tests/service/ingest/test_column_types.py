from datetime import date, datetime

import pytest


def column(*cells, delimiter=","):
    return f"x{delimiter}row\n" + "".join(f'"{cell}"{delimiter}{row}\n' for row, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("cells", "kind", "values", "told"),
    [
        (["0", "1", ""], "integer", [0, 1, None], ""),
        (["Yes ", "NO", "y", "1", "NA"], "boolean", [True, False, True, True, None], "yes or no"),
        (["N", ""], "text", ["N", None], ""),
        (["F", "F"], "text", ["F", "F"], ""),
        (["$49,866.00", "($12.50)", "-$3"], "number", [49866, -12.5, -3], "currency"),
        (["$1,234"], "integer", [1234], "thousands"),
        (["56.81%", "(2%)", "0"], "number", [56.81, -2, 0], "56.81% reads as 56.81"),
        (["(12)", "7-", "−3", "+4", "１２"], "integer", [-12, -7, -3, 4, 12], "negative"),
        (["1,234", "1,250,000"], "integer", [1234, 1250000], "thousands"),
        (["1.234", "1.234,5", "2\xa0345,5"], "number", [1234, 1234.5, 2345.5], "decimal comma"),
        (["1e+05", "2"], "number", [100000, 2], ""),
        (["5", "NA", "n/a", "NULL", ".", "#N/A"], "integer", [5, *[None] * 5], "as missing"),
        (["NA", "None", "Payton"], "text", ["NA", "None", "Payton"], "missing_values=NA"),
        (["007", "12", "NA"], "text", ["007", "12", None], "leading zeros"),
        (["9007199254740993", ""], "integer", [9007199254740993, None], ""),
        (["12345678901234567890", "1"], "text", ["12345678901234567890", "1"], "every digit"),
        (["12E3", "4567"], "text", ["12E3", "4567"], "every digit"),
        (['=""007""'], "text", ["007"], "leading zeros"),
        (["1.23457E+15", "7"], "number", [1.23457e15, 7], "export them again as text"),
        (["12345678901234567", "0.5"], "number", [12345678901234568, 0.5], "lose their last digits"),
        (["Inf", "2"], "number", [float("inf"), 2], "missing_values=inf,-inf"),
        (["points", "5", "6"], "text", ["points", "5", "6"], "holds units"),
        (["0x10", "5"], "text", ["0x10", "5"], ""),
        (["31/01/2024", "02/03/2024"], "date", [date(2024, 1, 31), date(2024, 3, 2)], "day first"),
        (["1/31/99", "2/3/24"], "date", [date(1999, 1, 31), date(2024, 2, 3)], "1950 to 2049"),
        (["31jan2024", "January 31st, 2024", "2024/1/31", "31-Jan-24"], "date", [date(2024, 1, 31)] * 4, "dates"),
        (["2024-01-31T23:30:00-06:00", "2024-02-01 5:30 AM"], "date", [datetime(2024, 2, 1, 5, 30)] * 2, "UTC"),
        (["2023-02-29", "2023-02-28", "2023-02-27"], "text", ["2023-02-29", "2023-02-28", "2023-02-27"], "1 row (1)"),
        (["Lincoln", "LINCOLN"], "text", ["Lincoln", "LINCOLN"], "two values"),
    ],
)
def test_a_column_takes_the_type_that_its_cells_show(read, cells, kind, values, told):
    found = read(column(*cells))
    assert (found.types["x"], found.values["x"]) == (kind, values)
    assert told in found.notes


@pytest.mark.parametrize(
    ("content", "cure", "values"),
    [
        (column("1,234", "5"), {"decimal": "."}, [1234, 5]),
        (column("1,234", "5"), {"decimal": ","}, [1.234, 5]),
        (column("1.234", delimiter=";"), {"decimal": ","}, [1234]),
        (column("01/02/2024"), {"date_order": "mdy"}, [date(2024, 1, 2)]),
        (column("5", "*", "6", "<10", "NA"), {"missing_values": "*,<10"}, [5, None, 6, None, None]),
        (column("5", "6", "7", "no, absent"), {"missing_values": '["no, absent"]'}, [5, 6, 7, None]),
    ],
)
def test_a_doubtful_column_is_not_guessed_and_the_named_override_settles_it(read, content, cure, values):
    found = read(content)
    profile = found.columns["x"]
    assert (profile.type, profile.mostly_numeric) == ("text", True)
    assert profile.not_numeric in found.notes
    assert all(f"{option}={value}" in profile.not_numeric for option, value in cure.items())
    assert read(content, **cure).values["x"] == values


@pytest.mark.parametrize("cells", [["1.5", "2,5"], ["50%", "0.5"], ["31/01/2024", "01/31/2024"]])
def test_a_column_written_in_two_ways_is_not_taken_as_numbers(read, cells):
    assert "Write them all" in read(column(*cells)).columns["x"].not_numeric


def test_other_columns_settle_a_doubt_and_the_notes_name_the_override(read):
    found = read("x;y\n1.234;0,5\n")
    assert found.values["x"] == [1234]
    assert "Column 'x'" in found.notes
    assert "set decimal=." in found.notes


def test_a_quoted_list_does_not_turn_decimals_into_thousands(read):
    assert read('x,picks\n1.234,"1,2"\n').values["x"] != [1234]


def test_codes_can_still_be_numbers_and_names_are_not_mostly_numeric(read):
    columns = read("zip,school\n007,A\n008,B\n009,7\n").columns
    assert columns["zip"].not_numeric is None
    assert "2 rows (1, 2)" in columns["school"].not_numeric
    assert not columns["school"].mostly_numeric


def test_a_numeric_missing_value_covers_its_other_spellings(read):
    assert read(column("-99.0", "1.5"), missing_values="-99").values["x"] == [None, 1.5]
    assert read(column("-Infinity", "1.5"), missing_values="inf,-inf").values["x"] == [None, 1.5]


def test_text_columns_stay_as_written_and_must_exist(read, refused):
    assert read(column("1.10", "NA"), text_columns=" X").values["x"] == ["1.10", "NA"]
    assert "Did you mean 'row'?" in refused(column("1"), text_columns="rows").detail


def test_a_missing_date_covers_its_other_spellings_unless_it_is_in_doubt(read):
    found = read(column("31/12/9999", "01/02/2024", "02/01/2024"), missing_values="9999-12-31,01/02/2024")
    assert found.values["x"] == [None, None, date(2024, 1, 2)]


@pytest.mark.parametrize(
    ("name", "cell", "is_told"),
    [("birth_date", 45322, True), ("DOB", 45322.5, True), ("income", 45322, False), ("born", 2010, False)],
)
def test_dates_saved_as_counts_of_days_stay_numbers_with_a_note(read, name, cell, is_told):
    found = read(f"{name},row\n{cell},1\n")
    assert found.values[name] == [cell]
    assert ("45322 is 2024-01-31" in found.notes) == is_told


@pytest.mark.parametrize(
    ("cells", "missing", "values"),
    [
        (["9.999", "9,999", "9999", "1,5"], "9.999", [None, 9.999, None, 1.5]),
        (["-99,0", "-99", "1,5"], '["-99,0"]', [None, None, 1.5]),
        (["-99", "-990", "1,5"], "-99.0", [None, -990, 1.5]),
        (["9,999", "9999.0", "9.999", "1.5"], '["9,999"]', [None, None, 9.999, 1.5]),
    ],
)
def test_a_missing_value_is_read_with_its_columns_decimal_mark(read, cells, missing, values):
    assert read(column(*cells), missing_values=missing).values["x"] == values


def test_a_price_with_three_decimals_is_in_doubt_whatever_the_other_columns_show(read):
    assert "set decimal=," in read("x,y\n€1.234,0.5\n").notes


def test_census_codes_get_a_note_whose_advice_clears_them(read):
    content = "income,rent,age\n" + "52000,900.5,30\n" * 50 + "-666666666,-222222222.0,31\n"
    assert "Census Bureau codes for no estimate in 'income' and 'rent'" in read(content).notes
    assert "missing_values=-666666666,-222222222." in read(content).notes
    cured = read(content, missing_values="-666666666,-222222222")
    assert (cured.values["income"][-1], cured.values["rent"][-1]) == (None, None)
    assert "Census" not in cured.notes


def test_a_column_of_words_is_not_told_to_mark_them_all_missing(read):
    said = read(column("Offered", "Waitlisted", "Offered")).columns["x"].not_numeric
    assert said == "Column 'x' holds words in 3 rows (1, 2, 3), such as 'Offered' and 'Waitlisted'."
    assert "missing_values=Pending" in read(column("Yes", "No", "Pending", "Yes")).columns["x"].not_numeric


def test_advice_keeps_the_missing_values_that_were_already_given(read):
    found = read("a,b,c\n1,1,1\n2,2,2\n3,3,3\n*,absent,-666666666\n", missing_values="*")
    assert "missing_values=*,absent." in found.notes
    assert "missing_values=*,-666666666." in found.notes
