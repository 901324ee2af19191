import bz2
import gzip
import lzma

import numpy as np
import pytest

pytestmark = pytest.mark.filterwarnings("error")

TIMES, SIZES = [0, 0.25, 1.5], [60, 1514, 90]
CLEAN = "Time,Length,Note\n0.0,60,é\n0.25,1514,b\n1.5,90,c\n"


def wireshark(*times):
    infos = ['443 → 5122 [SYN, ACK] ""a"",""b""', r"GET \"x\", y", "two\n# lines"]
    rows = [
        f'"{n}","{time}","10.0.0.1","fe80::1","TCP","{size}","{info}"\n'
        for n, time, size, info in zip("123", times, SIZES, infos)
    ]
    return '"No.","Time","Source","Destination","Protocol","Length","Info"\n' + "".join(rows)


@pytest.mark.parametrize(
    "times",
    [
        ("0.000000", "0.250000", "1.500000"),
        ("0,000000", "0,250000", "1,500000"),
        ("1700000000.900000000", "1700000001.150000000", "1700000002.400000000"),
        ("2023-12-31 23:59:59.500000", "2023-12-31 23:59:59.750000", "2024-01-01 00:00:01.000000"),
        ("2023-12-31 23:59:59,5", "2023-12-31 23:59:59,75", "2024-01-01 00:00:01"),
        ("2023/365 23:59:59.5", "2023/365 23:59:59.75", "2024/001 00:00:01.0"),
        ("23:59:59.500000", "23:59:59.750000", "00:00:01.000000"),
        ("2024-03-31T00:59:59.5Z", "2024-03-31T01:59:59.75+01:00", "2024-03-30T21:30:01-0330"),
        ("20231231T235959.5Z", "20231231T235959.75Z", "20240101T000001Z"),
        ("Dec  9, 2023 23:59:59.5 CET", "Dec  9, 2023 23:59:59.75 CET", "Dec 10, 2023 0:00:01 CET"),
        ("12/31/2023 11:59:59.5 PM", "12/31/2023 11:59:59.75 PM", "1/1/2024 12:00:01 AM"),
        ("30.11.2023 23:59:59,5", "30.11.2023 23:59:59,75", "01.12.2023 00:00:01"),
        ("01/02/2024 10:00:00", "01/02/2024 10:00:00.25", "01/02/2024 10:00:01.5"),
    ],
)
def test_a_wireshark_export_with_each_form_of_time(read, times):
    trace = read(wireshark(*times))
    assert (trace.times.tolist(), trace.sizes.tolist()) == (TIMES, SIZES)


@pytest.mark.parametrize(
    "text",
    [
        "frame.time_epoch\tframe.len\n1700000000.0\t60\n1700000000.25\t1514\n1700000001.5\t90\n",
        "frame.time_delta\tframe.len\n0.0\t60\n0.25\t1514\n1.25\t90\n",
        "1700000000.0\t60\n1700000000.25\t1514\n1700000001.5\t90",
        "1\t0.0\t10.0.0.1\t60\n2\t0.25\t\t1514\n3\t1.5\t10.0.0.2\t90\n",
        "60\t0.0\n1514\t0.25\n90\t1.5\n",
        "May  1, 2024 09:00:00.0 UTC\t60\nMay  1, 2024 09:00:00.25 UTC\t1514\n"
        "May  1, 2024 09:00:01.5 UTC\t90\n",
        "60\t1700000000.0\n1514\t1700000000.25\n90\t1700000001.5\n",
        "time,tcp.window_size,tcp.len\n0,9,60\n0.25,9,1514\n1.5,9,90\n",
        "time,responseBytes\n0,60\n0.25,1514\n1.5,90\n",
        "0,60\n.25,1514\n1.5e0,90\n",
        "  0.00     60\n  0.25   1514\n  1.50     90\n",
        "A title,\n0.0,60\n0.25,1514\n1.5,90\n",
        "time,size,note\n0,60,a\0b\n0.25,1514,c\n1.5,90,d\n",
        'Time,Length\n"0,0",60\n"0,25",1514\n"1,5",90\n',
        "My capture\n09:00:00\t60\n09:00:00.25\t1514\n09:00:01.5\t90\n",
        "0,0 60\n0,25 1514\n1,5 90\n",
        "0;60\n0,25;1.514\n1,5;90\n",
        'time,bytes\n0,60\n0.25,"1,514"\n1.5,90\n',
        "time;bytes\n0;60\n0,25;1\u00a0514\n1,5;90\n",
        " TIME (ms) | Packet_Size \n0 | 60\n250 | 1514\n1500 | 90\n",
        "sep=;\nCapture of 3 packets, link A\n\nTime;Length;\n0;60;\n;;\n0,25;1514;\n1,5;90;\n\n",
        "Exported,2024-05-01 09:00\nTime,Length\n0,60\n0.25,1514\n1.5,90\n",
        '# a "remark\n0 60\n# another, 5\n\n0.25 1514\n1.5 90\n',
        "# time series\n0 60\n0.25 1514\n1.5 90\n",
        "# size time\n60 0\n1514 0.25\n90 1.5\n",
        "#fields\tts\tid\tlen\n#types\ttime\tstring\tcount\n0\tx\t60\n0.25\ty\t1514\n1.5\tz\t90\n",
        "#,Time,Length\n1,0,60\n2,0.25,1514\n3,1.5,90\n",
        ",time,size\n0,0,60\n1,0.25,1514\n2,1.5,90\n",
        "time size\n2024-05-01 09:00:00 60\n2024-05-01 09:00:00.25 1514\n2024-05-01 09:00:01.5 90",
        "Date,Time,Bytes\n2024-05-01,23:59:59,60\n2024-05-01,23:59:59.25,1514\n"
        "2024-05-02,00:00:00.5,90\n",
    ],
)
def test_forms_of_table(read, text):
    trace = read(text)
    assert (trace.times.tolist(), trace.sizes.tolist()) == (TIMES, SIZES)


@pytest.mark.parametrize(
    "text",
    [
        "5\n5.25\n6.5\n",
        "Ankunft\n0\n0,25\n1,5\n",
        "time,\n1.000,\n1.250,\n2.500,\n",
        "0,000\n0,250\n1,500\n",
        "n\tt\n1\t0.0\n2\t0.25\n3\t1.5\n",
        "2024-05-01 09:00:00,000\n2024-05-01 09:00:00,250\n2024-05-01 09:00:01,500\n",
        "When,Status\n2024-05-01T09:00:00,200\n2024-05-01T09:00:00.25,404\n2024-05-01T09:00:01.5,200",
    ],
)
def test_times_alone_have_size_one(read, text):
    trace = read(text)
    assert (trace.times.tolist(), trace.sizes.tolist()) == (TIMES, [1, 1, 1])


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
def test_encodings_and_line_ends(read, encoding, end):
    trace = read(CLEAN.replace("\n", end).encode(encoding))
    assert (trace.times.tolist(), trace.sizes.tolist()) == (TIMES, SIZES)


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_compressed_files(read, packer):
    packed = packer.compress(CLEAN.encode("utf-16"))
    assert read(packed).sizes.tolist() == SIZES
    with pytest.raises(ValueError, match="cut short"):
        read(packed[:-12])


@pytest.mark.parametrize(
    "text", ["1.500 100\n2.500 200\n", "1,5 100\n2,5 200\n", "12 100\n13 200\n"]
)
def test_a_space_between_columns_does_not_group_digits(read, text):
    trace = read(text)
    assert (trace.times.tolist(), trace.sizes.tolist()) == ([0, 1], [100, 200])


@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize("quote", ["", "'", '"'])
@pytest.mark.parametrize("separator", ["\t", ",", " ", ";"])
@pytest.mark.parametrize("zone", ["UTC", "-03"])
def test_tsharks_dates_with_each_separator_and_quote(read, header, quote, separator, zone):
    lines = [f"frame.time{separator}frame.len"] * header
    for time, size in zip(TIMES, SIZES):
        fields = f"Mar  1, 2024 09:00:{time:012.9f} {zone}", size
        lines.append(separator.join(f"{quote}{field}{quote}" for field in fields))
    trace = read("\n".join(lines))
    assert (trace.times.tolist(), trace.sizes.tolist()) == (TIMES, SIZES)


def test_sizes_before_times_are_never_taken_for_times(read):
    sizes = [60, 1514, 90, 60, 576, 1514] * 4

    def rows(sizes, times):
        return "".join(f"{size}\t{time}\n" for size, time in zip(sizes, times))

    assert read(rows(sizes, range(1_700_000_000, 1_700_000_024))).sizes.tolist() == sizes
    with pytest.warns(UserWarning, match="sorted"):
        late = read(rows(sizes, [1.5, 0.5, *range(2, 24)]))
    assert late.sizes.tolist() == [1514, 60, *sizes[2:]]
    for text in rows(sizes, range(24)), rows([53] * 24, range(24)):
        with pytest.raises(ValueError, match="give time= and size="):
            read(text)
        assert read(text, time=1).times.tolist() == list(range(24))


def test_a_lone_column_of_numbers_is_not_passed_over_in_silence(read):
    text = "No.,time,Tokens\n1,0,60\n2,0.25,1514\n3,1.5,90\n"
    with pytest.warns(UserWarning, match="every size is 1.*size='Tokens'"):
        assert read(text).sizes.tolist() == [1, 1, 1]
    assert read(text, size="Tokens").sizes.tolist() == SIZES


def test_a_spreadsheets_serial_dates(read):
    noon_and_after = "45352.5\n45352.5000115741\n45353.5000810185\n"
    with pytest.warns(UserWarning, match="read as a spreadsheet's date"):
        assert read("time\n" + noon_and_after).times.tolist() == [0, 1, 86_407]
    with pytest.warns(UserWarning, match="read as a spreadsheet's date"):
        assert read("Date\n45352.5\n45352.75\n").times.tolist() == [0, 21_600]
    with pytest.warns(UserWarning, match="read as seconds.*time_days"):
        assert read("time\n45352.5\n45352.75\n").times.tolist() == [0, 0.25]
    assert read("time_s\n45352.5\n45352.75\n").times.tolist() == [0, 0.25]
    assert read("time_days\n45352.5\n45352.75\n").times == pytest.approx([0, 21_600])


def test_columns_by_name_or_position(read):
    log = "TIMESTAMP,In Tokens,Größe\n2023-11-16 18:17:03.9799600,48,1\n2023-11-16 18:17:04,31,8\n"
    assert read(log, size="intokens").sizes.tolist() == [48, 31]
    assert read(log.encode("cp1252"), size="größe").sizes.tolist() == [1, 8]
    assert read(log, time=0, size=-1).times == pytest.approx([0, 0.02004], abs=1e-13)


def test_a_web_servers_log(read):
    row = '10.0.0.1 - - [16/Nov/2023:18:17:0{} +0000] "GET / HTTP/1.1" 200 {}\n'
    trace = read(row.format(3, 512) + row.format(5, 77), size=6)
    assert (trace.times.tolist(), trace.sizes.tolist()) == ([0, 2], [512, 77])


@pytest.mark.parametrize("second", ["1700000000", "2023-11-14T22:13:20"])
def test_nanoseconds_survive(read, second):
    trace = read(f"{second}.123456789\n{second}.123456790\n{second}.123456790\n")
    assert trace.times == pytest.approx([0, 1e-9, 1e-9], abs=1e-14)


def test_disorder_is_sorted_with_a_warning(read):
    with pytest.warns(UserWarning, match="line 4.*sorted"):
        trace = read("time,size\n0,60\n1.5,90\n0.25,1514\n")
    assert (trace.times.tolist(), trace.sizes.tolist()) == (TIMES, SIZES)


def test_a_guess_comes_with_a_warning(read):
    with pytest.warns(UserWarning, match="milliseconds"):
        assert read("1700000000000\n1700000000250\n1700000001500\n").times.tolist() == TIMES
    with pytest.warns(UserWarning, match="size=1"):
        assert read("0,5\n1,25\n").sizes.tolist() == [5, 25]
    assert read("0,5\n1,25\n", size=1).sizes.tolist() == [5, 25]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("time,size\n", "no rows"),
        ("time,size\n0.5,60\n\nsoon,70\n1.5,80\n", "line 4: the time 'soon' is not a number"),
        ("time,size\nnan,60\n1.5,70\n2.5,80\n", "line 2: the time 'nan'"),
        ("0.1x,60\n1.5,70\n2.5,80\n", "line 1: the time '0.1x'"),
        ("N/A\n1.5\n2.5\n", "line 1: the time 'N/A'"),
        ("time,size\n0.5,60\n#N/A,70\n2.5,80\n", "line 3: the time '#N/A'"),
        ("time,size\n0.5,60\n1.5,\n2.5,80\n", "line 3: the size is missing"),
        ("time,size\n0.5,60\n1.5,-3\n", "line 3: the size '-3' is negative"),
        ("time,size\n0.5,60\n1e999,3\n", "line 3: .* too large"),
        ("time,size\n0.5,60\n1.5,70\n2.5", "line 4: the table has 2 columns, but this row has 1"),
        ("time,size\n0,100\n1\n2,300\n", "line 3: the table has 2 columns"),
        ("time,size\n0,5,60\n1,5,70\n", "line 2: .* this row has 3"),
        ("0.5,60\n1.5,70\ntime,size\n2.5,80\n", "line 3: the time 'time'"),
        ('time,note\n0.5,"open\n1.5,b\n2.5,c\n', "line 2: a quotation mark"),
        ("room,time\na,0.5\n#b,1.5\nc,2.5\n", "line 3: this may be a comment or a row"),
        ("time;size\n0.5;60\n1,5;70\n", "line 3: .* decimal mark"),
        ("time;size\n0;60\n1;1.514\n", "line 3: the size '1.514' is ambiguous"),
        ("time\n01/02/2024 10:00\n02/02/2024 10:00\n", "line 3: .* ambiguous"),
        ("time\n2024-02-28 10:00\n2024-02-30 10:00\n", "line 3: .* real date"),
        ("time\n2024-02-28T10:00Z\n2024-02-28T11:00\n", "line 3: .* time zone"),
        ("time,size\n17:03.9,60\n17:04.0,70\n", "line 2: the time '17:03.9'"),
        ("time,size\n1.70016E+09,60\n1.70016E+09,70\n", "spreadsheet"),
        ("n,time\n1,0.5\n2,1.5\nTotal,2.0\n", "line 4: .* totals"),
        ("when,what\n0.5,60\n", "line 1: .* give time=.* 0: 'when', 1: 'what'"),
        ("time,timestamp\n0.5,60\n", "more than one column"),
        ("0.5\t60\t443\n1.5\t70\t80\n", "give size="),
        ("2024-05-01T09:00:00 GET 200\n2024-05-01T09:00:01 GET 404\n", "give size="),
        (b"PK\x03\x04" + bytes(20), "save the sheet as CSV"),
        (bytes(range(256)), "not a text file"),
        ('[{"time": 0.5}, {"time": 1.5}]\n', "JSON, but not one object to a line"),
        ('{\n  "log": {\n    "time": 0.5\n  }\n}\n', "JSON, but not one object to a line"),
        ("1 2\n0.5 60 443\n1.5 70 80\n", "line 2: .* 0: '0.5', 1: '60', 2: '443'"),
        ("time\n128166372003061629\n", "line 2: .* unit="),
    ],
)
def test_the_error_names_the_line_and_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"size": "Bytes"}, "no column is named 'Bytes'.*'Length'"),
        ({"time": 3}, "count from 0"),
        ({"time": 0, "size": "Time"}, "both in column 0"),
        ({"time": 1.0}, "name or its position"),
        ({"unit": "fortnights"}, "unit must be"),
        ({"unit": 0}, "unit must be"),
        ({"where": "Note"}, "where must map"),
        ({"where": {None: 1}}, "where must give a column's name"),
        ({"where": {"Port": 80}}, "no column is named 'Port'"),
        ({"where": {"Note": "z"}}, "no row .* 'z' under 'Note'.* 'é', 'b', 'c'"),
        ({"size": "Note"}, "line 2: the size 'é' is not a number"),
    ],
)
def test_a_bad_choice_of_column_is_named(read, columns, message):
    with pytest.raises(ValueError, match=message):
        read(CLEAN, **columns)


def test_a_long_file_keeps_every_row_and_its_line_number(read):
    rows = [f"{n / 4},{n}\n" for n in range(70_000)]
    assert np.array_equal(read("".join(rows)).sizes, np.arange(70_000))
    rows[66_000] = "# a remark\n1.5,x\n"
    with pytest.raises(ValueError, match="line 66002: the size 'x'"):
        read("".join(rows))
