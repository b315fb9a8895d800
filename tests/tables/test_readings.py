import gzip
import io
import json
import random
import re
import zipfile
from contextlib import suppress
from datetime import UTC, datetime, time

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mainswatch import InputError
from mainswatch.network import load
from mainswatch.tables import ReadingOptions, make_sensor, read_readings, read_sensors
from mainswatch.tables.readings import MAX_READINGS_BYTES

T0, T1 = "2024-01-15T10:00:00", "2024-01-15T10:05:00"
CLEAN = f"time,P1,Süd\n{T0},41.25,1200.5\n{T1},41.5,\n"
EXPECTED = [(T0, "P1", 41.25), (T0, "Süd", 1200.5), (T1, "P1", 41.5)]


def workbook(*sheets):
    book, file = openpyxl.Workbook(write_only=True), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def parquet(**columns):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file)
    return file.getvalue()


def zipped(content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("export.csv"), content, zipfile.ZIP_DEFLATED)
    return file.getvalue()


AT0, AT1 = datetime.fromisoformat(T0), datetime.fromisoformat(T1)
FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page, decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode("cp1252"),
    "thousands": f"time;P1;Süd\n{T0};41,25;1.200,5\n{T1};41,5;\n",
    "quoted decimal commas": f'time,P1,Süd\n{T0},"41,25","1200,5"\n{T1},"41,5",""\n',
    "case and spaces": f" Time , SÜD , p1 \n {T0} , 1200.5 , 41.25 \n\n,,\n {T1} , , 41.5 \n",
    "title and units": f"From,{T0}\nLogger,P1\n\ntime,P1,Süd\n,[m],m³/h\n{T0},41.25,1200.5\n{T1},41.5\n",
    "units in headings": CLEAN.replace("P1,Süd", "P1 (m),Süd [m3/h]"),
    "index column": f",stamp,P1,Süd\n0,{T0},41.25,1200.5\n1,{T1},41.5,\n",
    "unsorted and repeated": f"time,P1,Süd\n{T1},41.5,\n{T0},41.25,1200.5\ntime,P1,Süd\n{T1},41.5,\n",
    "markers": CLEAN.replace("41.5,", "41.5,#N/A") + "2024-01-15 10:10,Bad,-9999\nAverage,41.4,1200.5\n",
    "flag for each": f"time,P1,Quality,Süd,Quality\n{T0},41.25,Good,1200.5,Good\n{T1},41.5,Good,0,Bad\n",
    "named flags": f"time,P1,Süd,Süd_status,P1.Quality\n{T0},41.25,1200.5,192,192\n{T1},41.5,0,24,216\n",
    "long": f"Tag Name,Value,Timestamp\nP1,41.5,{T1}\nP1,41.25,{T0}\nSüd,1200.5,{T0}\nOther,3,{T0}\n",
    "long with flags": (
        f"site,id,time,value,unit,quality\nN,P1,{T0},41.25,m,OK\nN,Süd,{T0},1200.5,m3/h,OK\n"
        f"N,P1,{T1},41.5,m,OK\nN,Süd,{T1},7,m3/h,Suspect\n"
    ),
    "long in German": f"Zeit;Messstelle;Messwert\n{T0};P1;41,25\n{T0};Süd;1200,5\n{T1};P1;41,5\n",
    "long without header": f"{T0},P1,41.25\n{T0},Süd,1200.5\n{T1},P1,41.5\n",
    "uneven series": f"time,P1,time,Süd\n{T1},41.5,{T0},1200.5\n{T0},41.25,,\n",
    "settings above": "Name,Value,Unit\nInterval,5,min\n\n" + CLEAN,
    "exceptions flagged": f"t,id,value,flag\n{T0},P1,41.25,\n{T0},Süd,1200.5,\n{T1},P1,41.5,\n{T1},Süd,9,E",
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "zip": zipped(CLEAN),
    "xlsx": workbook([["time", "P1", "Süd"], [AT0, 41.25, 1200.5], [AT1, "41,5", None]]),
    "xlsx, a sheet a sensor": workbook(
        [["Notes"]],
        [["Date", "Time", "P1"], [AT0.date(), time(10), 41.25], [AT0.date(), time(10, 5), 41.5]],
        [["time", "Süd"], [AT0, 1200.5]],
    ),
    "parquet": parquet(
        P1=pa.array([41.25, 41.5], pa.float32()),
        Süd=[1200.5, float("nan")],
        time=pa.array([AT0.replace(tzinfo=UTC), AT1.replace(tzinfo=UTC)], pa.timestamp("ns", "Asia/Tokyo")),
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_readings_of_a_clean_file(read, form):
    assert read(FORMS[form])[0] == EXPECTED


def test_files_are_joined_by_time_and_the_later_one_holds(read):
    readings, summary = read(f"time,P1\n{T0},40\n{T1},41.5", f"time;Süd;P1\n{T0};1200,5;41,25")
    assert readings == EXPECTED
    assert "P1 has both 40 and 41.25 at 2024-01-15T10:00:00Z" in summary.warnings[0]


def test_a_loggers_own_file_is_known_by_its_name(read):
    assert read(f"Serial,X7\nTime,Pressure (cm)\n{T0},4125\n", name="P1")[0] == EXPECTED[:1]


@pytest.mark.parametrize(
    "content",
    [
        f"time,P1 (kPa)\n{T0},98.0665",
        f"time,P1\n,bara\n{T0},1.993915",
        f"time,sensor,value,unit\n{T0},P1,1000,cm",
    ],
)
def test_a_unit_that_the_file_states_is_converted_and_reported(read, content):
    readings, summary = read(content)
    assert readings == [(T0, "P1", pytest.approx(10))]
    assert "converted" in summary.warnings[0]


def test_every_row_and_value_is_accounted_for(read):
    readings, summary = read(
        "time,P1,Süd,Rain\n"
        f"{T0},41.25,1200.5,0\n{T0},41.25,,0\n\n{T1},41.5,I/O Timeout,0\n"
        "2024-02-30 10:00,1,2,0\n2024-01-15 10:10,41,5,2,0\n2024-01-15 10:15,-9999,,0\n"
    )
    assert readings == EXPECTED
    assert str(summary) == "Read 3 readings from 7 rows; skipped 3 rows, 3 values and 2 empty cells."
    for warning in ('row 6: .*"2024-02-30 10:00"', "row 7: .*more cells", 'row 5: .*"I/O Timeout"', '"Rain"'):
        assert re.search(warning, "\n".join(summary.warnings))


def test_silent_sensors_and_reset_clocks_are_reported(read):
    silent, gap = read(f"time,P1\n2000-01-01 00:00,3\n{T0},3")[1].warnings
    assert silent == "No readings for sensor Süd."
    assert "between 2000-01-01T00:00:00Z and 2024-01-15T10:00:00Z" in gap


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        (f"time\tP1\n{T0}\t1,500", {"decimal": ","}, [1.5]),
        (f"time\tP1\n{T0}\t1,500", {"decimal": "."}, [1500]),
        (f"time\tP1\tSüd\n{T0}\t1,500\t0,5", {}, [1.5, 0.5]),
        (f"time;Süd\n{T0};1.500\n{T1};987,5", {}, [1500, 987.5]),
        (f"time;P1\n{T0};4.125\n{T1};4.250", {}, [4.125, 4.25]),
        (f"time,P1,flag\n{T0},3,0\n{T1},4,1", {"good_quality": ("1",)}, [4]),
    ],
)
def test_the_file_or_a_flag_settles_what_a_value_leaves_open(read, content, options, values):
    assert [value for *_, value in read(content, **options)[0]] == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "It is empty"),
        ("time,P1\n", "no readings could be read"),
        (f"time,Q7\n{T0},3", 'no column is named for a sensor. It begins "time,Q7"'),
        (f"time,sensor,value\n{T0},Q7,3", 'lacks id "Q7"'),
        (f"time\tP1\n{T0}\t1,500", 'row 2: "1,500" could be 1.5 or 1500. Pass --decimal-comma'),
        (f"time;Süd\n{T0};987\n{T1};1.500", 'row 3: "1.500" could be 1.5 or 1500'),
        (f"time,P1\n{T0},41,25", "row 2: more cells than the header"),
        (f"time,P1,flag\n{T0},3,0\n{T1},4,1", "row 2: .*Pass --good-quality"),
        (f"time,P1 (L/s)\n{T0},3", "row 2: P1 is in L/s, but is a pressure sensor"),
        (CLEAN + f"time,Süd,P1\n{T1},3,4", "row 4: a second header"),
        (CLEAN.replace("41.25", '"41.25'), "row 2: a quotation mark is not closed"),
        (FORMS["gzip"][:-9], "damaged or cut short"),
        (FORMS["parquet"][:-9], "cannot be read as a Parquet"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a table"),
        (FORMS["zip"].replace(b"export", b"\0xport", 2).replace(b"\0xport", b"export", 1), "damaged"),
        (b"BZh91AY&SY", "Unpack it first"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_a_refusal_names_the_file_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=f"(?s)readings.csv.*{message}"):
        read(content)


def test_files_beyond_the_limits_are_refused(read, tmp_path):
    endless = parquet(time=pa.nulls(MAX_READINGS_BYTES // 6 + 1))
    for bomb in (gzip.compress(bytes(1 << 20)) * 1000, zipped(bytes(20 << 20)), endless):
        with pytest.raises(InputError, match="unpacks to more than"):
            read(bomb)
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_READINGS_BYTES + 1)
    with pytest.raises(InputError, match="limit of 512 MB"):
        read_readings(tmp_path / "huge.csv", [])


@settings(derandomize=True, max_examples=80, deadline=None)
@given(
    cells=st.dictionaries(
        st.tuples(st.integers(1_700_000_000_000, 1_730_000_000_000), st.integers(0, 1)),
        st.from_regex(r"-?[0-9]{1,3}\.[0-9]{4,22}", fullmatch=True),
        min_size=1,
        max_size=12,
    ),
    dialect=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    long=st.booleans(),
)
def test_a_file_gives_to_the_bit_what_json_gives(tmp_path_factory, cells, dialect, encoding, long):
    sensors = [make_sensor("Nörd", "pressure", "J", "psia"), make_sensor("Q", "flow", "P", "gpm")]
    rows, expected = [["time", "sensor", "value"] if long else ["time", "Nörd", "Q"]], []
    for (time_ms, index), text in cells.items():
        stamp, sensor = datetime.fromtimestamp(time_ms / 1000, UTC), sensors[index]
        value = text.replace(".", dialect[1])
        rows.append([stamp.isoformat(), *([sensor.id, value] if long else [[value, ""], ["", value]][index])])
        expected.append((stamp.timestamp(), index, json.loads(re.sub(r"^(-?)0+(?=\d)", r"\1", text))))
    path = tmp_path_factory.getbasetemp() / "property.csv"
    path.write_bytes("\n".join(map(dialect[0].join, rows)).encode(encoding))
    readings, _ = read_readings(path, sensors)
    assert list(zip(readings.time_s, readings.sensor, readings.value, strict=True)) == [
        (time_s, index, value * sensors[index].scale + sensors[index].offset)
        for time_s, index, value in sorted(expected)
    ]


def damage(content, rng):
    data = bytearray(content.encode() if isinstance(content, str) else content)
    pieces = [
        *(bytes([byte]) for byte in b'",;\t\n\r\0\x1f\xff09:-/. (eTZ'),
        b"9" * 5000,
        b"1e999",
        "²٣".encode(),
    ]
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(data) + 1)
        data[at : at + rng.choice([0, 0, 1, 1, 12])] = rng.choice([*pieces, b""])
    return bytes(data)


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
def test_damaged_files_are_read_soundly_or_refused(tmp_path, seeds=range(1200)):
    path, network, outcomes = tmp_path / "damaged.csv", load("Net1"), set()
    sensors = [make_sensor("P1", "pressure", "J1", "m"), make_sensor("Süd", "flow", "L1", "m3/h")]
    for rng in map(random.Random, seeds):
        path.write_bytes(damage("id,kind,element,unit\nP1,pressure,22,bar\nQ,flow,10,L/s\n", rng))
        with suppress(InputError):
            assert all(sensor.scale > 0 for sensor in read_sensors(path, network))
        path.write_bytes(damage(rng.choice(list(FORMS.values())), rng))
        try:
            readings, _ = read_readings(path, sensors, ReadingOptions(rng.choice(["UTC", "Europe/Rome"])))
        except InputError as error:
            outcomes.add("refused" if "damaged.csv" in str(error) else str(error))
            continue
        keys = list(zip(readings.time_s, readings.sensor, strict=True))
        assert keys == sorted(set(keys))
        assert np.isfinite([readings.time_s, readings.value]).all()
        outcomes.add("read")
    assert outcomes == {"read", "refused"}
