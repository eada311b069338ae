"""Delimited text, as people and instruments save it."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from srgkit import SRGWarning
from srgkit.files import limits, read_file

CLEAN = "t,u,y\n0,1.5,20.25\n0.5,-2,1021.5\n1,3,22\n1.5,4,23.75\n"
BODY = CLEAN.partition("\n")[2]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
U, Y = [[1.5, -2, 3, 4]], [[20.25, 1021.5, 22, 23.75]]
RECORDS = Path(__file__).parents[4] / "shared" / "data" / "records"


@pytest.fixture
def read(tmp_path):
    def read(content, *columns, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_file(path, *(columns or ("u", "y")), **options)

    return read


def assert_clean(record):
    assert (record.u.tolist(), record.y.tolist(), record.dt) == (U, Y, 0.5)


WITH_HEADER = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]},
    "code page": ("Messung bei 20 °C\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "thousands": GERMAN.replace("1021,5", "1.021,5"),
    "tabs and commas": GERMAN.replace(";", "\t"),
    "spaces and commas": GERMAN.replace(";", " "),
    "spaces": CLEAN.replace(",", "   "),
    "page break": CLEAN.replace(",", " ").replace("\n1 ", "\n\f 1 "),
    "uneven tabs": CLEAN.replace(",", "\t").replace("1\t3", "1\t\t3"),
    "padded": CLEAN.replace(",", " , "),
    "bars": CLEAN.replace(",", "|"),
    "quoted": "\n".join('"' + row.replace(";", '","') + '"' for row in GERMAN.split()),
    "sep line": "sep=;\n" + GERMAN,
    "preamble": "Step test\nRate,2\nDate,2024-01-31,10:00\nRange,10,10\nOperator,Ann,Lee\n\n"
    + CLEAN,
    "long preamble": "".join(f"Setting {k},{k}\n" for k in range(300)) + CLEAN,
    "spaced preamble": "Step test of heater 2\n" + CLEAN.replace(",", " "),
    "padded preamble": "Gain\t2\t2\t\nt\tu\ty\tComment\n" + BODY.replace(",", "\t"),
    "group names": ",Plant,\n" + CLEAN,
    "units": "t,u,y\ns,%,°C\n" + BODY,
    "rule": "t u y\n--- --- ---\n" + BODY.replace(",", " "),
    "savetxt": "# " + CLEAN.replace(",", " "),
    "comments": CLEAN.replace("\n1,", "\n# valve opened\n1,") + "# end\n",
    "blank rows": "\n" + CLEAN.replace("\n", "\n \n") + ",,\n,,\n",
    "empty column": CLEAN.replace("\n", ",\n"),
    "notes": 't,u,y,note\n0,1.5,20.25,"on,\nhot"\n0.5,-2,1021.5\n1,3,22,\n1.5,4,23.75,off\n',
    "footer": CLEAN + "Total,6.5,1087.5\nEnd of file\n",
    "spellings": CLEAN.replace("-2", "\u22122").replace("20.25", "2.025D+01"),
}


@pytest.mark.parametrize("columns", [("u", "y", "t"), (1, 2, 0), (" U", "Y ", 0)])
@pytest.mark.parametrize("form", WITH_HEADER)
def test_saved_forms_give_the_clean_result(read, form, columns):
    record = read(WITH_HEADER[form], *columns)
    assert_clean(record)
    assert (record.input_names, record.output_names) == (("u",), ("y",))


@pytest.mark.parametrize("delimiter", [",", ";", "\t", "  "])
@pytest.mark.parametrize("preamble", ["", "Step test\n", "Rate,2\n", "% 1,2,3\n"])
def test_no_header(read, preamble, delimiter):
    record = read((preamble + BODY).replace(",", delimiter), 1, 2, 0)
    assert_clean(record)
    assert (record.input_names, record.output_names) == (("u[0]",), ("y[0]",))


def test_channels_keep_the_order_asked_for(read):
    record = read(CLEAN, "t", ["y", np.int64(1)])
    assert record.y.tolist() == Y + U
    assert record.dt is None


@pytest.mark.parametrize(
    "header", ["Time (s) Heater [%] Temp (°C)", "Time (s)  Heater [%]  Temp (°C)"]
)
def test_names_with_units_between_spaces(read, header):
    record = read(f"{header}\n{BODY.replace(',', ' ')}", "heater", "Temp (°C)", "time")
    assert_clean(record)
    assert record.input_names == ("Heater [%]",)


@pytest.mark.parametrize(("name", "encoding"), [("Температура", "cp1251"), ("温度", "cp932")])
def test_code_page_is_found_from_the_names(read, name, encoding):
    assert_clean(read(CLEAN.replace("y", name).encode(encoding), "u", name, "t"))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Température (°C)", "cp1252"),
        ("Größe [µm]", "cp1252"),
        ("Größenänderung", "cp1252"),
        ("Температура воздуха", "cp1251"),
        ("Θερμοκρασία νερού", "cp1253"),
        ("モーターの回転数", "cp932"),
    ],
)
def test_code_page_is_guessed_from_the_words(read, name, encoding):
    assert read(CLEAN.replace("y", name).encode(encoding), 1, 2).output_names == (name,)


@pytest.mark.parametrize("delimiter", [",", "\t", " ", "§"])
@pytest.mark.parametrize(
    ("row", "outcome"),
    [
        *((row, 600) for row in ["# a,b,c", "   % 1", "", "  "]),
        *((row, 601) for row in ['"1.5","2.5","a,b"', '1.5,2.5,5"', "1.5,2.5D0,x"]),
        *((row, "Row 302") for row in ["1.5", "1.5,2.5,3,4", "1.5,nan,x", "#1.5,2.5,x", "u,y,z"]),
    ],
)
def test_odd_row_far_from_both_ends(read, delimiter, row, outcome):
    half = "1.5,2.5,x\n" * 300
    text = f"u,y,z\n{half}{row}\n{half}".replace(",", delimiter)
    if isinstance(outcome, str):
        with pytest.raises(ValueError, match=outcome):
            read(text, delimiter=delimiter)
    else:
        assert read(text, delimiter=delimiter).y.tolist() == [[2.5] * outcome]


def test_numbers_in_a_quoted_note_are_no_columns(read):
    rows = (f'2024-02-01 10:00:0{k},{k}.5,2,"48 K, 62 m, 55 s, no 81"\n' for k in range(4))
    assert read("t,u,y,note\n" + "".join(rows), "u", "y", "t").dt == 1


def test_reference(read):
    assert read(CLEAN, "t", "y", reference=["u", 2]).reference.tolist() == U + Y


def test_numbers_as_names(read):
    text = "0,1\n0.5,1.5\n2.5,3.5\n"
    assert read(text, "0", "1").u.tolist() == [[0.5, 2.5]]
    with pytest.raises(ValueError, match=r"Row 1: .* header or a sample"):
        read(text, 0, 1)


@pytest.mark.parametrize("decimal", [".", ","])
def test_numbers_round_trip(read, decimal):
    rng = np.random.default_rng(0)
    data = rng.standard_normal((2, 2500)) * 10.0 ** rng.integers(-300, 300, (2, 2500))
    record = read("".join(f"{u:.17g};{y:.17g}\n" for u, y in data.T).replace(".", decimal), 0, 1)
    assert_array_equal(np.vstack([record.u, record.y]), data)


@pytest.mark.parametrize("delimiter", [",", "\t", " "])
@pytest.mark.parametrize("header", [[], ["u,y,z"]])
@pytest.mark.parametrize("index", [0, 2, 4])
@pytest.mark.parametrize(
    "damaged",
    [
        *(",2,3", "1,,3", "1,2", "1", "NaN,NaN,NaN", "n/a,n/a,n/a", "#N/A,2,3", "oops,2,3"),
        *("1,oops,3", "1,inf,3", "1_0,2,3", "1.5x,2.5x,3.5x", "about 1,2,3", "1,5,2,3"),
    ],
)
def test_damaged_row_is_reported_wherever_it_is(read, damaged, index, header, delimiter):
    rows = ["1.5,2.5,3.5"] * 5
    rows[index] = damaged
    with pytest.raises(ValueError, match=rf"Row {index + len(header) + 1}\b"):
        read("\n".join(header + rows).replace(",", delimiter), 0, 1)


def test_row_numbers_count_every_line(read):
    text = "Title\n\nu,y\nV,V\n" + "1,2\n\n" * 1500 + "1,\n" + "1,2\n" * 200
    with pytest.raises(ValueError, match=r"log.csv: Row 3005, column 'y': the sample is missing"):
        read(text)


@pytest.mark.parametrize("row", [",,", "# 0.7,1,2"])
def test_hole_needs_a_time_column_to_decide(read, row):
    text = CLEAN.replace("\n1,", f"\n{row}\n1,")
    assert_clean(read(text, "u", "y", "t"))
    with pytest.raises(ValueError, match=r"Row 4: .* a sample may be missing"):
        read(text)
    with pytest.raises(ValueError, match=r"Row 5, column 't': there is a gap"):
        read(CLEAN.replace("1,3,22", row), "u", "y", "t")


@pytest.mark.parametrize("units", ["-,-,-", "double,double,double"])
def test_doubtful_units_row_warns(read, units):
    with pytest.warns(SRGWarning, match="Row 2 .* units") as caught:
        assert_clean(read(f"t,u,y\n{units}\n{BODY}", "u", "y", "t"))
    assert caught[0].filename == __file__


def test_comma_before_three_digits(read):
    text = "u\ty\n1,250\t1\n2,500\t2\n"
    with pytest.raises(ValueError, match=r"Row 2, column 'u': .*decimal="):
        read(text)
    assert read(text, decimal=",").u.tolist() == [[1.25, 2.5]]
    assert read(text, decimal=".").u.tolist() == [[1250, 2500]]
    assert read(text.replace("\t", ";")).u.tolist() == [[1.25, 2.5]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("u,y\n", "no rows of numbers"),
        ("u,y\n1,2\n", "at least 2 samples"),
        ("a,y\n1,2\n3,4\n", "no column 'u'. The columns are 0: 'a', 1: 'y'"),
        ("1,2\n3,4\n", "no names, so give positions from 0 to 1"),
        ("u,u,y\n1,2,3\n4,5,6\n", "several columns"),
        ("u,y\n1,5,2,5\n3,5,4,5\n", "Row 1: the header has 2 names"),
        ("u;y\n1,5;2\n2.5;3\n", "Row 3, column 'u'.* decimal mark ','"),
        ("u;y\n1,5;2\n2.500;3\n", "Row 3, column 'u'.* thousands"),
        ('u,y,n\n1,2,"\n3,4,a\n5,6,"\n7,8,b\n', "Row 2: a quotation mark"),
        (CLEAN + CLEAN, "Row 6"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", r"\.xls.* Save the sheet as \.xlsx"),
        (bytes(range(256)), "not text"),
    ],
)
def test_unreadable_files_name_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_options(read):
    assert_clean(read(CLEAN.replace(",", "!"), "u", "y", "t", delimiter="!"))
    for options, message in [
        ({"sheet": 0}, "does not apply"),
        ({"decimal": ";"}, "decimal must be"),
        ({"delimiter": ", "}, "one character"),
        ({"encoding": "klingon"}, "unknown"),
        ({"encoding": "ascii"}, "Row 6: .* not valid ascii"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(CLEAN + "# é", **options)
    with pytest.raises(TypeError, match="inputs takes"):
        read(CLEAN, 1.0, "y")


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_FILE_ROWS"])
def test_size_limits(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(ValueError, match="exceed the limit"):
        read(CLEAN)


@pytest.mark.parametrize(
    ("stamps", "dt"),
    [
        ("0|1.02|1.99|3", 1),
        ("2024-02-01T10:00:00|2024-02-01 10:00:00.5|2024-02-01 10:00:01", 0.5),
        ("2024-03-31T01:59:00+01:00|2024-03-31T03:00:00+02:00", 60),
        ("2024-02-01 10:00:00 UTC|2024-02-01 10:00:03 UTC", 3),
        ("2024/02/01 10:00|2024/02/01 10:01", 60),
        ("01/02/2024 10:00:00|01/02/2024 10:00:02", 2),
        ("01.02.24 23:59:59|02.02.24|02.02.24 00:00:01", 1),
        ("1/31/2024 11:59:59 PM|2/1/2024 12:00:00 AM", 1),
        ("31.01.2024 10:00:00,25|31.01.2024 10:00:00,50", 0.25),
        ("31-Jan-2024 10:00:00|31-Jan-2024 10:00:05", 5),
        ("Jan 31, 2024|Feb 1, 2024", 86400),
        ("23:59:59|00:00:00|00:00:01", 1),
        ("59:59.9|00:00.0|00:00.1", 0.1),
        ("0 days 00:00:00|0 days 00:00:00.001000", 0.001),
    ],
)
def test_time_step(read, stamps, dt):
    text = "t;u;y\n" + "".join(f"{stamp};1;2\n" for stamp in stamps.split("|"))
    assert read(text, "u", "y", "t").dt == dt


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        ("0|1|3|4", "Row 4, .* gap"),
        ("0|2|3", "Row 3, .* gap"),
        ("0|1|1|2", "Row 4, .* repeats"),
        ("0|1|2|1", "Row 5, .* backwards"),
        ("0|1|2|3.3", "Row 5, .* 10%"),
        ("10:00:00|10:00:01||10:00:03", "Row 4, .* missing"),
        ("2024-02-01|2024-02-02|soon", "Row 4, .*'soon'"),
        ("01/02/2024|02/02/2024|03/02/2024", "day or the month first"),
        ("10:00|10:01", "Row 2, .*time_format="),
    ],
)
def test_bad_time(read, stamps, message):
    text = "u;t;y\n" + "".join(f"1;{stamp};2\n" for stamp in stamps.split("|"))
    with pytest.raises(ValueError, match=message):
        read(text, "u", "y", "t")


def test_time_format(read):
    text = "t,u,y\n01/02/2024,1,2\n02/02/2024,3,4\n"
    assert read(text, "u", "y", "t", time_format="%d/%m/%Y").dt == 86400


@pytest.mark.parametrize(("header", "time"), [("t", "t"), ("date clock", ["date", "clock"])])
def test_date_and_time_between_spaces(read, header, time):
    text = f"{header} u y\n2024-01-31 23:59:58 1 2\n2024-02-01 00:00:00 3 4\n"
    record = read(text, "u", "y", time)
    assert (record.u.tolist(), record.dt) == ([[1, 3]], 2)


def test_spreadsheet_day_numbers_warn(read):
    with pytest.warns(SRGWarning, match=r"in days \(60 s\)"):
        read("t,u,y\n45323.5,1,2\n45323.50069444,3,4\n", "u", "y", "t")


@pytest.mark.skipif(not RECORDS.is_dir(), reason="the published records are not distributed")
@pytest.mark.parametrize(
    ("name", "inputs", "outputs", "time", "dt", "delimiter", "skip"),
    [
        ("dryer.dat", [0], [1], None, None, None, 0),
        ("CD_player_arm.dat", [0, 1], [2, 3], None, None, None, 0),
        ("tclab_mimo_1s.txt", [1, 2], [3, 4], 0, 1.0015053, ",", 1),
        ("dcmotor_PRBS-FS10.csv", [0], [1], None, None, ",", 1),
        ("rc_charging_discharging.csv", [1], [2], 0, 2e-6, ",", 1),
        ("LPGdesbutanizerStepTest.csv", [1, 2], [3, 4], 0, 1, ";", 1),
    ],
)
def test_published_records(name, inputs, outputs, time, dt, delimiter, skip):
    path = RECORDS / name
    record = read_file(path, inputs, outputs, time)
    expected = np.loadtxt(path, delimiter=delimiter, skiprows=skip, usecols=inputs + outputs)
    assert_array_equal(np.vstack([record.u, record.y]), expected.T)
    assert record.dt == pytest.approx(dt)
    if skip:
        assert_array_equal(read_file(path, record.input_names, record.output_names).y, record.y)


def test_import_leaves_the_parsers_unloaded():
    code = "import sys, srgkit.files; sys.exit(bool({'pandas', 'openpyxl'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True)
