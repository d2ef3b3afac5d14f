"""Workbooks as their writers make them. A changed one is a plain table, and says so."""

import datetime
import zipfile

import openpyxl
import pytest
import xlsxwriter
import xlwt

from shilling_guard import InputError

HEADER = ["user", "item", "rating"]
ROWS = [["bad", "j", 1], ["a", "k", 1], ["bad", "k", 5], ["b", "k", 5]]


def book_of(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def values(path):
    return [list(row) for row in openpyxl.load_workbook(path).active.values]


def test_an_unchanged_workbook_is_copied_whole_and_a_changed_one_says_what_it_lacks(tmp_path, rewrite):
    day = datetime.datetime(2020, 1, 2, 3, 4)
    book, path = book_of([[*HEADER, "date", "ok"], *([*row, day, True] for row in ROWS)]), tmp_path / "r.xlsx"
    book.create_sheet("notes")["A1"] = "words"
    book.save(path)
    assert (rewrite(path).read_bytes(), rewrite.said) == (path.read_bytes(), [])
    cleaned = rewrite(path, drop=["bad"], repairs={("b", "k"): 2.5})
    assert values(cleaned)[1:] == [["a", "k", 1, day, True], ["b", "k", 2.5, day, True]]
    assert "plain table" in rewrite.said[0]
    assert "'notes'" in rewrite.said[0]


def test_no_link_merge_or_ghost_row_is_left_in_the_wrong_place(tmp_path, rewrite):
    with xlsxwriter.Workbook(tmp_path / "r.xlsx") as book:
        sheet = book.add_worksheet()
        for line, row in enumerate([HEADER, *ROWS]):
            sheet.write_row(line, 0, row)
            sheet.write_url(line, 3, f"https://example.org/{line}", string=f"link {line}")
        sheet.merge_range("E4:F4", "note")
    sheet = openpyxl.load_workbook(rewrite(tmp_path / "r.xlsx", drop=["bad"])).active
    assert [row[3] for row in sheet.values] == ["link 0", "link 2", "link 4"]
    assert not sheet.merged_cells.ranges
    assert not any(cell.hyperlink for row in sheet for cell in row)


def test_long_ids_stored_as_numbers_stay_apart(tmp_path, read, rewrite):
    # No Python writer keeps 17 digits, as those of Go and .NET do, so they are put in afterwards.
    book_of([HEADER, *([7770 + user, "k", 1 + user % 5] for user in range(7))]).save(tmp_path / "short.xlsx")
    with zipfile.ZipFile(tmp_path / "short.xlsx") as old, zipfile.ZipFile(tmp_path / "r.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"<v>777", b"<v>7656119800000000"))
    ids = [f"7656119800000000{user}" for user in range(7)]
    assert [user for user, *_ in read(rewrite(tmp_path / "r.xlsx", drop=ids[:1]))] == ids[1:]


@pytest.mark.parametrize("name", ["r.xlsx", "r.xls"])
def test_a_merged_user_is_the_user_of_each_row(tmp_path, read, rewrite, name):
    book = xlwt.Workbook() if name == "r.xls" else xlsxwriter.Workbook(tmp_path / name)
    sheet = book.add_sheet("s") if name == "r.xls" else book.add_worksheet()
    for line, row in enumerate([HEADER[1:], ["j", 1], ["k", 2], ["j", 3], ["k", 4]]):
        for place, value in enumerate(row, 1):
            sheet.write(line, place, value)
    sheet.write(0, 0, "user")
    for top, user in ((1, "ann"), (3, "bo")):
        sheet.write_merge(top, top + 1, 0, 0, user) if name == "r.xls" else sheet.merge_range(
            top, 0, top + 1, 0, user
        )
    book.save(tmp_path / name) if name == "r.xls" else book.close()
    assert read(tmp_path / name) == [("ann", "j", 1), ("ann", "k", 2), ("bo", "j", 3), ("bo", "k", 4)]
    assert values(rewrite(tmp_path / name, "out.xlsx", drop=["ann"]))[1:] == [["bo", "j", 3], ["bo", "k", 4]]


def test_a_formula_gives_its_value_and_one_with_none_is_never_emptied(tmp_path, rewrite):
    with xlsxwriter.Workbook(tmp_path / "r.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, [*HEADER, "twice"])
        for line, row in enumerate(ROWS, 1):
            sheet.write_row(line, 0, row)
            sheet.write_formula(line, 3, f"=2*C{line + 1}", value=2 * row[2])
    assert [row[3] for row in values(rewrite(tmp_path / "r.xlsx", drop=["bad"]))] == ["twice", 2, 10]

    book_of([[*HEADER, "twice"], *([*row, "=1+1"] for row in ROWS)]).save(tmp_path / "r.xlsx")
    assert values(rewrite(tmp_path / "r.xlsx"))[1][3] == "=1+1"
    for name in ("out.xlsx", "out.csv"):
        with pytest.raises(InputError, match="formula in D2 has no saved value"):
            rewrite(tmp_path / "r.xlsx", name, drop=["bad"])
        assert not (tmp_path / name).exists()
