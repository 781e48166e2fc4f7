"""What stands around the data: titles, headers, index columns, totals and footnotes."""

import pytest

from workers.kind import DataError

HEADER = "site,distance,count\n"
ROWS = "A,1.5,10\nA,2.5,20\nB,4.25,5\n"
CLEAN = {"site": ["A", "A", "B"], "distance": [1.5, 2.5, 4.25], "count": [10, 20, 5]}


@pytest.mark.parametrize(
    "above",
    [
        "Gull survey\n",
        "Gull survey,,\n,,\n",
        "Gulls, Walney Island\n",
        "Gulls, Walney Island, 1965\n\n",
        "# Exported today, by hand, in haste\n# Source: a notebook\n",
        "Place,Walney,\nYear,1965,\n",
        "2024\n",
        "Where,Measured,\n",
        "Where,Measured,Measured\n",
    ],
)
def test_lines_above_the_header_are_left_out_with_a_note(table, caplog, above):
    assert table(above + HEADER + ROWS) == CLEAN
    assert "line 1: left out" in caplog.text


def test_settings_above_a_narrow_table(table):
    assert table("Place,Walney\nYear,1965\n\nx,y\n1,2\n3,4\n") == {"x": [1, 3], "y": [2, 4]}
    assert table("Year,1965\n\nsite,n\nA,2\nB,4\n") == {"site": ["A", "B"], "n": [2, 4]}
    assert table("Gull survey\ndistance\n1\n3\n") == {"distance": [1, 3]}


def test_the_header_option_picks_the_line(table):
    assert table("a,b,c\n1,2,3\n\n" + HEADER + ROWS, header=4) == CLEAN
    assert table("x\n" * 300 + HEADER + ROWS, header=301) == CLEAN
    with pytest.raises(DataError, match="line 9: there are no headers here"):
        table(HEADER + ROWS, header=9)


@pytest.mark.parametrize(
    "labels", [",,　人口総数,０～１４歳人口", "コード,秘匿,人口総数,０～１４歳人口"]
)
def test_a_second_header_row_of_labels(read, labels):
    rows = "53394611,0,120,14\n53394612,2,3,*\n"
    sheet = read(f"KEY_CODE,HTKSYORI,T001,T002\n{labels}\n{rows}".encode("cp932"))
    assert sheet.columns == ("KEY_CODE", "HTKSYORI", "T001", "T002")
    assert sheet.labels("KEY_CODE").tolist() == ["53394611", "53394612"]
    assert sheet.find("人口総数") == "T001"


@pytest.mark.parametrize("units", [",cm,", "-,(cm),-", ",[cm],n"])
def test_a_row_of_units_gives_the_units(read, units):
    sheet = read(f"{HEADER}{units}\n{ROWS}")
    assert (len(sheet), sheet.unit("distance"), sheet.unit("site")) == (3, "cm", None)


def test_merged_headers_give_names_and_units(read):
    sheet = read("Point,Distance (cm),,,\n,NE,SE,SW,NW\n1,10,20,30,40\n2,50,60,70,80\n")
    assert sheet.columns == ("Point", "NE", "SE", "SW", "NW")
    assert [sheet.unit(column) for column in sheet.columns] == [None, "cm", "cm", "cm", "cm"]


@pytest.mark.parametrize(
    "first", ["edge,edge", "edge,vacant", "NA,NA", "*,-", "lost,lost", "1.5m,2.5m", "~1,2+", "x,2"]
)
def test_a_first_record_is_not_taken_for_labels(read, first):
    sheet = read(f"q1,q2\n{first}\n1.5,2.5\n3.5,4.5\n5.5,6.5\n")
    assert (sheet.columns, len(sheet)) == (("q1", "q2"), 4)


@pytest.mark.parametrize("first", ["edge", "about 3", "NA", "#DIV/0!"])
def test_a_first_record_does_not_make_a_lone_header_a_title(read, first):
    sheet = read(f"distance\n{first}\n1.5\n3.5\n")
    assert (sheet.columns, len(sheet)) == (("distance",), 3)


def test_words_further_down_are_never_the_header(read):
    sheet = read("a,b,c\n1,2,3\nlost,broken,wet\n4,5,6\n7,8,9\n")
    assert (sheet.columns, len(sheet)) == (("a", "b", "c"), 4)


def test_dashes_under_the_header_are_units_or_a_record(table):
    text = "q1,q2\n-,-\n1,2\n3,4\n"
    with pytest.raises(DataError, match=r"line 2: a row of dashes .* --header 1"):
        table(text)
    assert table(text, header=1)["q1"] == [None, 1, 3]
    assert table(text + "5,-\n")["q1"] == [None, 1, 3, 5]
    assert table(f"{HEADER},-,-\n{ROWS}") == CLEAN


def test_missing_marks_keep_a_row_and_an_empty_row_is_reported(table, caplog):
    assert table("q1,q2\n1,2\nNA,NA\n,\n3,4\n-,\n,\n")["q1"] == [1, None, 3, None]
    assert "line 4: left out 1 empty row" in caplog.text


def test_an_empty_column_stays_only_if_it_has_a_header(read):
    assert read(",a,,b,c\n,1,,,2\n,3,,,4\n").columns == ("a", "b", "c")


@pytest.mark.parametrize(
    "header", ["species,2019,2020,2022", "point,1,2,3", ",0,1,2", "site,1,2,3", "0,1,2,3"]
)
def test_years_and_counting_numbers_can_be_headers(read, header):
    sheet = read(f"{header}\n7,1.5,2,8\n9,3,4,5\n")
    assert (list(sheet.columns[1:]), len(sheet)) == (header.split(",")[1:], 2)


def test_a_first_row_of_data_is_never_lost_as_headers(table):
    assert table("1.5\n2\n3\n") == {"column 1": [1.5, 2, 3]}
    for text in ("4\n2\n3\n", "A,3,5\nB,1,2\n", "0,1,2\n4,0,1\n"):
        with pytest.raises(DataError, match=r"--header 1 if these are the headers, or --header 0"):
            table(text)
    assert table("A,3,5\nB,1,2\n", header=0)["column 2"] == [3, 1]


@pytest.mark.parametrize("corner", ["", '""', "Unnamed: 0", "...1"])
@pytest.mark.parametrize("index", ["123", "012", "312", "149"])
def test_an_index_column_is_left_out(table, caplog, corner, index):
    rows = "".join(f"{at},{row}\n" for at, row in zip(index, ROWS.split(), strict=True))
    assert table(f"{corner},{HEADER}{rows}") == CLEAN
    assert "only numbers the rows" in caplog.text


def test_an_unnamed_column_that_is_no_index_stays(read, table):
    assert table(",n\noak,1\nash,2\n") == {"column 1": ["oak", "ash"], "n": [1, 2]}
    assert table(",n\n1.5,1\n2.5,2\n")["column 1"] == [1.5, 2.5]
    assert table(",n\n2019,1\n2020,2\n")["column 1"] == ["2019", "2020"]
    assert table(",n\n1,1\n1,2\n2,3\n")["column 1"] == ["1", "1", "2"]
    assert table('"n"\t"m"\n"oak"\t1\t2\n"ash"\t3\t4\n')["m"] == [2, 4]
    assert read("X,n\n1,5\n2,6\n").columns == ("X", "n")


@pytest.mark.parametrize(
    "below",
    [
        "Total,8.25,35",
        "TOTAL:,,35",
        ",Total,35",
        "\n合計,8.25,35",
        "Sum,8.25,35",
        ",8.25,35",
        "Total,8.25,35\nMean,2.75,11.67\nSD,1.39,7.64",
        "Total,8.25,35\nSource: a notebook, 1965",
        "\nDistances were paced on the beach",
        "# end",
    ],
)
def test_totals_and_footnotes_are_left_out_with_a_note(table, caplog, below):
    assert table(f"{HEADER}{ROWS}{below}\n") == CLEAN
    assert "left out" in caplog.text


def test_subtotals_and_a_leading_total(table):
    rows = "A,1.5,10\nA,2.5,20\nA Total,,30\nB,4.25,5\nB Total,,5\nGrand Total,,35\n"
    assert table(HEADER + rows) == CLEAN
    assert table(HEADER + "A,1.5,10\nA,2.5,20\nA,Total,30\nB,4.25,5\nB,Total,5\n") == CLEAN
    assert table(HEADER + "総数,,35\n" + ROWS) == CLEAN


def test_a_total_far_down_a_column_of_numbers(read):
    assert len(read("plot,n\n" + "1,2\n" * 20_000 + "Total,40000\n")) == 20_000


def test_a_total_that_does_not_add_up_is_refused(table):
    with pytest.raises(DataError, match='line 5: the row is labelled "Total", but is not the sum'):
        table(f"{HEADER}{ROWS}Total,7,31\n")


@pytest.mark.parametrize(
    "rows",
    [
        "A,1,2\nB,3,4\nSum,9,9\n",
        "A,1,2\nB,3,4\nAll,9,9\n",
        "A,1,2\nB,3,4\nC,4,6\n",
        "A,1,2\nB,3,4\nTotal Creek,9,9\n",
        "A,1,2\n,3,4\n,2,1\n,6,7\n",
        "mean,1,2\ntotal,3,4\nmean,5,6\ntotal,7,9\n",
        "male,1,2\nfemale,3,4\ntotal,4,6\nmale,2,2\nfemale,3,3\ntotal,5,5\n",
        "Mean,1,2\nTotal,1,4\nMean,2,6\nTotal,2,9\n",
        "median,1,2\ntrimmed,3,5\nmean,7,9\n",
        "1,1,1\n1,0,1\n2,1,0\n4,2,2\n",
        "#1,1,2\n# 2,3,4\nplot three,,\n",
    ],
)
def test_a_record_is_not_taken_for_a_total_or_a_remark(read, rows):
    assert len(read(HEADER + rows)) == rows.count("\n")


def test_an_unlabelled_total_is_left_out_only_beyond_chance(read, caplog):
    assert len(read("a,b\n1.5,2\n2.5,3\n3,4\n4,5\n5,6\n16,20\n")) == 5
    assert len(read("a\n1\n2\n1\n1\n2\n7\n")) == 6
    assert "line 7: the last row is the sum of the others, and is read as a record" in caplog.text


@pytest.mark.parametrize("below", ["Total\n17", "\n17"])
def test_a_total_under_a_single_column(table, below):
    assert table(f"d\n1.5\n2.5\n3\n4\n6\n{below}\n") == {"d": [1.5, 2.5, 3, 4, 6]}


def test_a_total_of_zeros(table):
    assert table("site,n\nA,0\nB,0\nTotal,0\n")["site"] == ["A", "B"]


@pytest.mark.parametrize("first", ["P1,none found,too far", "P1,m,m"])
def test_a_row_with_a_label_like_the_others_is_a_record(read, first):
    assert len(read(f"point,q1,q2\n{first}\nP2,2,1\nP3,3,1\n")) == 3


def test_a_unit_in_the_title_of_a_wide_sheet(read):
    assert read("Distances (cm),\nq1,q2\n10,20\n").unit("q2") == "cm"


def test_a_missing_first_record_is_no_title(table):
    assert table("NA\n1.5\n2.5\n") == {"column 1": [None, 1.5, 2.5]}


def test_a_second_table_is_refused(table):
    with pytest.raises(DataError, match="line 5: n = n repeats the header"):
        table("site,n\nA,1\nB,2\n\nsite,n\nC,3\n")


def test_over_a_thousand_columns(read):
    sheet = read(",".join(f"s{at}" for at in range(1100)) + "\n" + ",".join(map(str, range(1100))))
    assert sheet.numbers("s1099").tolist() == [1099]


@pytest.mark.parametrize(
    ("title", "unit"),
    [
        ("Distances in metres, DBH in cm", "m"),
        ("All distances in feet; DBH in inches", "ft"),
        ("Distance (m) and DBH (cm)", "m"),
        ("DBH in cm. Distances in m", "m"),
        ("Nest map: distances in m, nest diameter in cm", "m"),
        ("Distances and diameters in cm", "cm"),
        ("Distances to the nearest tree, Oak Wood (cm)", "cm"),
        ("Distances to trees over 10 cm, in feet", "ft"),
        ("Distances to the nearest tree; DBH in cm", None),
        ("DBH and distances (cm, m)", None),
        ("Distances in m, and the old distances in ft", None),
    ],
)
def test_distances_take_only_the_unit_that_the_title_gives_them(read, title, unit):
    sheet = read(f'"{title}",,\nPoint,Distance,DBH\n1,10,20\n2,11,25\n')
    assert (sheet.unit("Distance"), sheet.unit("DBH")) == (unit, None)


@pytest.mark.parametrize("ids", ["1234", "ABCD", ["1", "2", "3", "3a"]])
@pytest.mark.parametrize(
    "below",
    [
        "Mean,3,25\nStd. Dev.,1.6,12.9",
        "Avg. dist,3,25\nSpread,1.6,12.9\nOut of,4,4",
        "St.Dev,1.6,12.9\nMean distance,3,25",
        "Total,12,100\nMean,3,25\nCV %,54,52",
    ],
)
def test_an_unknown_label_does_not_hide_the_summaries(read, ids, below):
    rows = "".join(map("{},{},{}\n".format, ids, [1, 3, 3, 5], [10, 20, 30, 40]))
    assert read(f"point,a,b\n{rows}{below}\n").numbers("a").tolist() == [1, 3, 3, 5]


def test_a_record_with_the_name_of_a_summary_stays(table, caplog):
    rows = "Ada,1,10\nBo,2,20\nCy,2,25\nMax,3,30\nDi,7,40\n"
    assert table(f"bird,a,b\n{rows}")["a"] == [1, 2, 2, 3, 7]
    assert "Max" not in caplog.text
    assert table(f"bird,a,b\n{rows}Mean,3,25\n")["a"] == [1, 2, 2, 3, 7]


def test_headers_that_are_numbers_get_the_option_that_reads_them(read):
    text = '"1" "2" "3"\n"1" 2 3 4\n"2" 6 4 6\n"3" 1 0 2\n'
    with pytest.raises(DataError, match="If the headers stand here, give"):
        read(text)
    assert read(text, header=1).numbers("3").tolist() == [4, 6, 2]


@pytest.mark.parametrize("label", ["Frequency (%)", "Number of quadrats", "Sample size"])
def test_a_tally_under_numbered_records_is_left_out(read, label):
    sheet = read(f"quadrat,a,b\n1,0,2\n2,3,0\n3,1,1\n4,0,5\n{label},50,75\n")
    assert sheet.numbers("a").tolist() == [0, 3, 1, 0]


@pytest.mark.parametrize(
    ("ids", "label"), [("1234", "x̄"), ("1234", "Control"), ("ABCD", "Species richness")]
)
def test_a_closing_row_that_may_be_a_summary_is_kept_with_a_warning(read, caplog, ids, label):
    rows = "".join(map("{},{},{}\n".format, ids, [1, 3, 3, 5], [10, 20, 30, 40]))
    assert len(read(f"plot,a,b\n{rows}{label},4,4\n")) == 5
    assert f'the row "{label}" is read as a record' in caplog.text


@pytest.mark.parametrize("mark", ['""""', "〃", "Ditto"])
def test_a_ditto_mark_repeats_the_label_above(read, mark):
    sheet = read(f"n,species\n1,Ash\n2,{mark}\n3,{mark}\n4,Oak\n5,{mark}\n")
    assert sheet.labels("species", fill=False).tolist() == ["Ash"] * 3 + ["Oak"] * 2


@pytest.mark.parametrize("names", ["NE NW SE SW", "NE NW SW SE", "N E S W", "Control Extra"])
@pytest.mark.parametrize("has_mean", [False, True])
def test_named_plots_after_numbered_ones_are_records(read, names, has_mean):
    plots = [*"12345678", *names.split()]
    counts = [3, 0, 7, 2, 5, 1, 4, 9, 6, 2, 8, 1][: len(plots)]
    rows = "".join(map("{},{}\n".format, plots, counts))
    mean = f"Mean,{sum(counts) / len(counts)}\n" * has_mean
    assert read(f"plot,count\n{rows}{mean}").numbers("count").tolist() == counts


@pytest.mark.parametrize(("plots", "rows"), [("ABCDEF", 7), ("123456", 6)])
def test_a_sum_under_an_unknown_label_gets_one_message(read, caplog, plots, rows):
    text = "".join(map("{},{}\n".format, plots, [3, 1, 7, 2, 5, 4]))
    assert len(read(f"plot,count\n{text}Overall,22\n")) == rows
    (message,) = caplog.messages
    assert ("is read as a record" in message) == (rows == 7)
