"""Tables as people save them give the clean file's transitions, or a message that names the trouble."""

import re
from datetime import datetime, timedelta

import numpy as np
import pytest

from lpc_ros.control.transitions import DataError
from lpc_ros.data.contents import MAX_TABLE_BYTES
from lpc_ros.data.dataset import read_dataset
from testbed.recordings import DT, trajectory

T, X, U = trajectory(40)
X, U = np.round(5000 * X, 2), np.round(5000 * np.append(U, 0), 2)
MIDNIGHT = datetime(2024, 2, 1, 23, 59, 58)
STATE, COMMAND = "Température (°C)", "Heater 1"


def table(time=lambda t: f"{t:.1f}", number=str, separator=",", header=("Time (sec)", STATE, COMMAND)):
    rows = [header, *((time(t), number(x), number(u)) for t, x, u in zip(T, X, U, strict=True))]
    return "".join(separator.join(row) + "\n" for row in rows if row)


def dated(layout):
    return table(
        lambda t: (MIDNIGHT + timedelta(seconds=t)).strftime(layout), header=("when", STATE, COMMAND)
    )


def timed(name, time):
    return table(time, header=(name, STATE, COMMAND))


def each_line(text, change):
    return "".join(change(index, line) + "\n" for index, line in enumerate(text.splitlines()))


def with_line(index, line):
    return each_line(CLEAN, lambda i, old: line.format(old) if i == index else old)


def load(tmp_path, content, state=STATE, command=COMMAND, dt=DT, time=None):
    path = tmp_path / "log.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_dataset(path, dt, state, command, time)


def assert_clean(dataset):
    data = dataset.transitions
    assert (data.x[:, 0].tolist(), data.u[:, 0].tolist()) == (X[:-1].tolist(), U[:-1].tolist())
    assert data.follows[1:].all() and not dataset.dropped


CLEAN = table()
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
SWAP = str.maketrans(".,", ",.")
VARIANTS = {
    **{
        name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n , ,\n", ",\n")},
    **{repr(mark): table(separator=mark) for mark in (";", "\t", "|", ", ", " ; ")},
    "spaces": table(separator="   ", header=("t", f'"{STATE}"', f'"{COMMAND}"')),
    "decimal commas": table(separator=";").replace(".", ","),
    "quoted decimal commas": table(
        lambda t: f'"{t:.1f}"'.replace(".", ","), lambda v: f'"{v}"'.replace(".", ",")
    ),
    "thousands": table(number=lambda v: f'"{v:,}"'),
    "continental thousands": table(number=lambda v: f"{v:,}", separator=";").translate(SWAP),
    "typographic": table(number=lambda v: f"{v:,}".replace(",", "\u202f").replace("-", "−")),
    "title": "Rig 2, run 7\nRate,10,\nsep=,\n\n" + CLEAN,
    "commented header": "# made by hand\n# " + CLEAN + "# end, 1, 2\n",
    "settings above the header": "kp,ki,kd\n1.5,0.2,0.01\n\n" + CLEAN,
    "two header rows": table(header=("Time", STATE, COMMAND)).replace("\n", "\nseconds,Celsius,percent\n", 1),
    "aligned columns": table(separator="    "),
    "mac code page": CLEAN.encode("mac_roman"),
    "quote left open": each_line(CLEAN, lambda i, line: line + (',"oops' if i == 9 else ",note")),
    "no final line end": CLEAN.rstrip(),
    "row of units": table(header=("Time", "Température", "Heater 1")).replace("\n", "\ns,°C,%\n", 1),
    "case and spacing": table(header=(" TIME ", " température  (°c)", "HEATER 1 [%]")),
    "header repeated": with_line(20, HEADER + "{}"),
    "row repeated": with_line(20, "{0}\n{0}"),
    "row index and notes": each_line(
        CLEAN, lambda i, line: f"{i - 1},{line},so far; ok" if i else f",{line},note"
    ),
    "newest first": HEADER + "".join(reversed(ROWS)),
    "epoch seconds": timed("stamp", lambda t: f"{1.7e9 + t:.1f}"),
    "epoch milliseconds": timed("timestamp", lambda t: f"{1.7e12 + 1e3 * t:.0f}"),
    "epoch nanoseconds": timed("%time", lambda t: f"{1.7e18 + 1e9 * t:.0f}"),
    "nanoseconds from zero": timed("time", lambda t: f"{1e9 * t:.0f}"),
    "unit in the header": timed("time_ms", lambda t: f"{1e3 * t:.0f}"),
    "unit in capitals": timed("TimeUS", lambda t: f"{1e6 * t:.0f}"),
    "stamp in two columns": timed("stamp.sec,stamp.nanosec", lambda t: f"{17 + t:.9f}".replace(".", ",")),
    "spreadsheet serial dates": timed("date", lambda t: f"{45355.4 + t / 86400:.10f}"),
    "minutes": timed("t [min]", lambda t: str(t / 60)),
    "iso dates": dated("%Y-%m-%dT%H:%M:%S.%f+01:00"),
    "day first": dated("%d/%m/%Y %H:%M:%S.%f"),
    "month first": dated("%m/%d/%y %I:%M:%S.%f %p"),
    "time of day": dated("%H:%M:%S.%f"),
    "dates in whole seconds": dated("%d %b %Y %H:%M:%S").replace("when", "date"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_gives_the_clean_result(tmp_path, name):
    assert_clean(load(tmp_path, VARIANTS[name]))


def test_a_name_is_found_in_another_code_page(tmp_path):
    assert_clean(load(tmp_path, table(header=("t", "Температура", "u")).encode("cp1251"), "Температура", "u"))


def test_a_number_cut_short_by_the_end_of_the_file_is_not_believed(tmp_path):
    dataset = load(tmp_path, table(number="{:.6e}".format)[:-6])
    assert len(dataset.transitions) == 39 and "ends in the middle of a number" in dataset.warnings[0]


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (timed("time", lambda t: f"{1e3 * t:.0f}"), "taken to be in seconds"),
        (timed("wall_time,sim_time", lambda t: f"{3 * t:.1f},{t:.1f}"), "'sim_time' runs at another speed"),
        (timed("time", lambda t: f"{t // 0.1999:.0f}"), "Several rows share each time"),
    ],
    ids=["unit", "two clocks", "shared times"],
)
def test_a_guess_about_the_time_is_told(tmp_path, content, warning):
    assert warning in load(tmp_path, content, dt=None).warnings[-1]


def test_without_a_header_columns_go_by_number(tmp_path):
    assert_clean(load(tmp_path, table(header=()), 1, "2"))
    with pytest.raises(DataError, match="no header.*'0', '1', '2'"):
        load(tmp_path, table(header=()))


def test_time_is_named_where_it_cannot_be_guessed(tmp_path):
    text = each_line(table(lambda t: f"{1e3 * t:.0f}", header=()), lambda i, line: f"{line},{i}")
    with pytest.raises(DataError, match="'0' and '3' could each be the time"):
        load(tmp_path, text, "1", "2")
    assert_clean(load(tmp_path, text, "1", "2", time="0 (ms)"))


def test_rows_without_any_time_are_one_dt_apart_and_the_user_is_told(tmp_path):
    dataset = load(tmp_path, re.sub(r"(?m)^[^,\n]*,", "", CLEAN))
    assert_clean(dataset)
    assert "taken to be dt = 0.1 s apart" in dataset.warnings[0]


def test_without_dt_the_period_of_the_log_is_used(tmp_path):
    assert load(tmp_path, CLEAN, dt=None).dt == DT


def test_a_command_written_only_when_it_changes_is_held(tmp_path):
    text = each_line(CLEAN, lambda i, line: line if i % 10 == 1 or not i else line.rpartition(",")[0] + ",")
    assert load(tmp_path, text).transitions.u[:, 0].tolist() == np.repeat(U[:-1:10], 10).tolist()


@pytest.mark.parametrize(
    ("line", "dropped", "warning"),
    [
        ("1.9,nan,1", {"not_finite": 2}, ""),
        ("1.9,#DIV/0!,1", {"not_finite": 2}, ""),
        ("1.9,,1", {"gap": 2}, ""),
        (f"1.9,{X[19]},", {"not_finite": 1}, ""),
        ("1.9,12x4,1", {"not_finite": 2}, "line 21 has '12x4'"),
        ("1.9,12", {"gap": 2}, "line 21 has 2 cells"),
        ("1e300,12,1", {"gap": 2}, "without a time, the first on line 21"),
        (",12,1", {"gap": 2}, "without a time, the first on line 21"),
    ],
)
def test_a_bad_cell_costs_only_its_transitions(tmp_path, line, dropped, warning):
    dataset = load(tmp_path, with_line(20, line))
    assert dataset.dropped == dropped and len(dataset.transitions) == 40 - sum(dropped.values())
    assert warning in "".join(dataset.warnings) and bool(warning) == bool(dataset.warnings)


def test_runs_whose_time_starts_again_are_not_joined(tmp_path):
    dataset = load(tmp_path, CLEAN + CLEAN)
    assert dataset.dropped == {"clock_jump": 1}
    assert dataset.transitions.u[:, 0].tolist() == U[:-1].tolist() * 2


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (HEADER, "at least two rows"),
        (bytes(range(1, 256)) * 9, "neither text"),
        (CLEAN + table(header=("Time (sec)", COMMAND, STATE)), "line 43 is a header .* another order"),
        (b"PK\3\4" + bytes(99), "spreadsheet"),
        (CLEAN.replace(".", ","), "decimal commas"),
        (
            table(lambda t: f"{10 * t:.0f}", lambda v: f"{abs(v) + 1000:,.0f}", ";"),
            "line 2 has '2,500'.*ambiguous",
        ),
        (table(number=lambda v: f"{v} V"), "line 2 has '0.0,1500.0 V"),
        (table(header=("t", STATE, STATE)), "ambiguous: it heads columns 1 and 2"),
        (table(header=("t", STATE, "Heater 2")), "did you mean 'Heater 2'"),
        (timed("time", lambda t: f"{1e3 * t:.0f}"), "taken to be in seconds.*0.01 Hz"),
        (timed("time", lambda t: f"10:{10 * t:02.0f}"), "write hours, minutes and seconds"),
        (timed("time", lambda t: "1.7E+18"), "does not advance"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) and "\n" not in value else "",
)
def test_an_ambiguous_or_broken_file_is_refused_with_the_cause(tmp_path, content, cause):
    with pytest.raises(DataError, match=f"log.csv: .*{cause}"):
        load(tmp_path, content)


def test_a_table_beyond_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_TABLE_BYTES + 1)
    with pytest.raises(DataError, match=f"limit for a table is {MAX_TABLE_BYTES:,}"):
        read_dataset(tmp_path / "huge.csv", DT, "1", "2")
