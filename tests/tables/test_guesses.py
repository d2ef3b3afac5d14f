"""What a file leaves open is said aloud, and an option settles it."""

import pytest

from shilling_guard import InputError

HEADER = "user,item,rating\n"
TIMED = "user,item,rating,time\n"
NOON = 1700049600  # 2023-11-15 12:00 UTC


def rated(values, header=HEADER):
    return header + "".join(f"u{row % 3},k{row},{value}\n" for row, value in enumerate(values))


def test_no_header(save, read):
    path = save("k1,ann,4\nk2,ann,2\n")
    assert read(path).warned("--columns item,user,rating")
    for columns in (["item", "user", "rating"], {"user": 2, "item": 1}):
        assert read(path, columns=columns) == [("ann", "k1", 4), ("ann", "k2", 2)]
        assert not read(path, columns=columns).reading.warnings


def test_unknown_names(save, read):
    path = save("who,what,how\nann,k1,4\nbo,k1,2\n")
    assert read(path) == [("ann", "k1", 4), ("bo", "k1", 2)]
    assert read(path).warned("--columns")
    assert read(path, columns={"user": "WHAT", "item": "who"})[0] == ("k1", "ann", 4)
    assert read(save("hashed_item_ref,hashed_user_ref,x\nk1,ann,4\n")) == [("ann", "k1", 4)]


def test_rival_names(save, read):
    path = save("user,reviewer,item,rating\na,b,k1,4\n")
    assert read(path).warned("not 'reviewer'")
    assert read(path, columns={"user": "reviewer"}) == [("b", "k1", 4)]


def test_rating_column_under_an_unknown_name_or_none(save, read):
    assert read(save("user,item,liking\na,k,4\n")).warned("'liking' was taken as the rating")
    assert read(save("user,item,liking\na,k,4\n"), columns={"rating": None}) == [("a", "k", 1)]
    assert read(save("user,item,tag\na,k,dull\n")).warned("each row counts as a like")
    assert not read(save("user,item,timestamp\na,k,1700000000\n")).reading.warnings


def test_99_is_unrated_unless_stated(save, read):
    path = save(rated([-4.5, 99, 0, 8]))
    assert [rating for *_, rating in read(path)] == [-4.5, 0, 8]
    assert read(path).warned("--unrated none")
    assert len(read(path, unrated=[])) == len(read(path, scale=(-10, 100))) == 4
    assert len(read(save(rated([10, 99, 55, 80])))) == 4


def test_zero_is_a_rating_except_in_book_crossing(save, read):
    values = [0, 0, 0, 1, 7, 10]
    path = save(rated(values))
    assert len(read(path)) == 6
    assert read(path).warned("--unrated 0")
    assert read(path, unrated=0).reading.skipped == {"unrated": 3}
    assert not read(path, scale=(0, 10)).reading.warnings
    books = save(rated(values, "User-ID,ISBN,Book-Rating\n"))
    assert len(read(books)) == 3
    assert len(read(books, unrated=[])) == 6


def test_zeros_that_fill_a_wide_sheet_are_gaps(save, read):
    path = save("user,a,b,c\nann,0,0,5\nbo,1,0,0\n")
    assert read(path) == [("ann", "c", 5), ("bo", "a", 1)]
    assert read(path).warned("--unrated none")
    assert len(read(path, unrated=[])) == 6


def test_wide_sheet_with_a_blank_corner(save, read):
    path = save(",10,20,30\n1,4,,5\n2,,3,1\n")
    assert read(path)[0] == ("1", "10", 4)
    assert read(path).warned("--orientation items-by-users")
    assert read(path, orientation="items-by-users")[0] == ("10", "1", 4)


def test_comma_that_may_group_thousands(save, read):
    path = save("user;item;rating\na;k;1,234\n")
    assert read(path).warned("--decimal")
    assert read(path, decimal=",") == [("a", "k", 1.234)]
    assert read(path, decimal=".") == [("a", "k", 1234)]


def test_padding_belongs_to_an_id_only_inside_quotes(save, read):
    found = read(save(HEADER + 'a,k1,1\n a ,k2,2\n" a ",k3,3\nb,k1,4\nb,k2,5\n'))
    assert [user for user, *_ in found] == ["a", "a", " a ", "b", "b"]
    assert found.warned("taken as padding")
    assert found.warned("differs from another only in spaces")


def test_two_stray_quotes_swallow_no_rows(save, read):
    assert read(save('user,item,rating,text\na,k1,4,"good\nb,k1,2,bad\nc,k1,3,12"\n')) == [
        ("a", "k1", 4),
        ("b", "k1", 2),
        ("c", "k1", 3),
    ]
    assert len(read(save('user,item,rating,text\na,k1,4,"good\nwell, fine, so, so"\n'))) == 1


def test_header_separator_and_skipping_can_be_stated(save, read):
    assert read(save("user,item\na,k\n"), header=False) == [("user", "item", 1), ("a", "k", 1)]
    assert read(save("1,2,3\n4,5,1\n"), header=True) == [("4", "5", 1)]
    assert read(save("a~~b,c~~4\n"), separator="~~") == [("a", "b,c", 4)]
    assert read(save("943 1682 100000\n1 2 4\n"), skip_lines=1) == [("1", "2", 4)]


@pytest.mark.parametrize(
    "written",
    [
        "1700049600",
        "1700049600000",
        "1700049600000000",
        "1.7000496e9",
        '"1,700,049,600"',
        "20231115120000",
        "2023-11-15 12:00:00",
        "2023-11-15T13:00:00+01:00",
        "2023-11-15 12:00:00 UTC",
        "2023/11/15 12:00",
        "15.11.2023 12:00",
        "11/15/23 12:00 PM",
        '"Nov 15, 2023 12:00"',
        "15-Nov-2023 12:00",
        "Wed Nov 15 13:00:00 +0100 2023",
        "15/11/2023 1:00:00 pm +01:00",
        "45245.5",
    ],
)
def test_times(written, save, read):
    times = read(save(f"{TIMED}a,k,4,{written}\nb,k,2,\n")).times
    assert times[0] == NOON
    assert str(times[1]) == "nan"


def test_date_order(save, read):
    path = save(f"{TIMED}a,k,4,01/02/1970\n")
    assert read(path).warned("--time-format")
    assert read(path, time_format="month-first").times == [86400]
    assert (
        read(path, time_format="day-first").times == read(path, time_format="%d/%m/%Y").times == [31 * 86400]
    )
    settled = read(save(f"{TIMED}a,k,4,01/02/1970\nb,k,4,13/01/1970\n"))
    assert settled.times == [31 * 86400, 12 * 86400]
    assert not settled.reading.warnings
    with pytest.raises(InputError, match="Day and month change places"):
        read(save(f"{TIMED}a,k,4,13/01/1970\nb,k,4,01/13/1970\n"))


def test_time_unit_can_be_stated(save, read):
    assert read(save(f"{TIMED}a,k,4,5000\n"), time_format="ms").times == [5]


def test_the_latest_rating_of_a_pair_wins(save, read):
    assert read(save(f"{TIMED}a,k,4,200\na,k,1,100\na,k,2,\na,k,,300\n")) == [("a", "k", 4)]
    assert read(save(f"{HEADER}a,k,4\na,k,1\n")) == [("a", "k", 1)]
