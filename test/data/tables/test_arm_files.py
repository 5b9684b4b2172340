"""LeRobot folders, NumPy's and JSON time series, arrays by name, and files that only look like logs."""

import gzip
import json
import pickle
import zipfile

import numpy as np
import pytest

from lpc_ros.control.transitions import DataError
from lpc_ros.data.contents import MAX_TABLE_BYTES
from lpc_ros.data.dataset import load_dataset, open_file, read_dataset
from testbed.recordings import DT, mismatch, trajectory

T, X, SENT = trajectory()
U = np.append(SENT, 0)
POINTER = f"version https://git-lfs.github.com/spec/v1\noid sha256:{'0' * 64}\nsize 1234\n".encode()


def assert_loads(path, state="y", command="u", episodes=1):
    dataset = read_dataset(path, None, state, command)
    assert (len(dataset.transitions), dataset.dt, dataset.dropped) == (60 * episodes, DT, {})
    assert mismatch(dataset.transitions) < 1e-12
    return dataset


def lerobot(folder, per_file=1, names=("pan", "lift"), time=T, **info):
    """Three episodes of two joints, one in a file as in version 2, or several as in version 3."""
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    signals = {"observation.state": np.c_[X, 2 * X].tolist(), "action": np.c_[U, 2 * U].tolist()}
    stamps = {} if time is None else {"timestamp": time.astype("float32")}
    episodes = [arrow.table(signals | stamps | {"episode_index": [i] * 61}) for i in range(3)]
    for part in ("meta", "data/chunk-000"):
        (folder / part).mkdir(parents=True)
    for i in range(0, 3, per_file):
        name = f"episode_{i:06}" if per_file == 1 else f"file-{i:03}"
        parquet.write_table(
            arrow.concat_tables(episodes[i : i + per_file]), folder / f"data/chunk-000/{name}.parquet"
        )
    features = {name: {"shape": [2], "names": names} for name in signals}
    info = {"fps": 10, "total_episodes": 3, "features": features} | info
    (folder / "meta/info.json").write_text(json.dumps(info))
    return folder


@pytest.mark.parametrize(
    ("layout", "inside"),
    [
        ({}, ""),
        ({"per_file": 2}, ""),
        ({"time": None}, ""),
        ({"names": [["pan", "lift"]]}, "data"),
        ({"names": {"motors": ["pan", "lift"]}}, "data/chunk-000"),
        ({"names": {"lift": 1, "pan": 0}}, ""),
    ],
)
def test_a_lerobot_folder_gives_its_episodes_names_and_rate(tmp_path, layout, inside):
    dataset = assert_loads(lerobot(tmp_path, **layout) / inside, "observation.state", "action", episodes=3)
    assert dataset.transitions.input_names == ("action[pan]", "action[lift]") and not dataset.warnings
    assert np.flatnonzero(~dataset.transitions.follows).tolist() == [0, 60, 120]


@pytest.mark.parametrize("names", [None, ["motors"], ["pan", "pan"], 7])
def test_elements_keep_their_indices_where_the_names_do_not_fit(tmp_path, names):
    data = load_dataset(lerobot(tmp_path, names=names), DT, "observation.state", "action")
    assert data.input_names == ("action[0]", "action[1]")


def test_a_named_element_is_also_found_by_its_index(tmp_path):
    data = assert_loads(lerobot(tmp_path), "observation.state[lift]", "action[1]", episodes=3).transitions
    assert data.input_names == ("action[lift]",)


def test_a_description_at_odds_with_the_data_is_told(tmp_path):
    dataset = assert_loads(lerobot(tmp_path, fps=30, total_episodes=5), "observation.state", "action", 3)
    assert "10 Hz" in dataset.warnings[0] and "3 episodes" in dataset.warnings[1]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("data/chunk-000/episode_000001.parquet", POINTER, "episode_000001.parquet: it is a Git LFS pointer"),
        ("data/chunk-000/episode_000001.parquet", b"PAR1\0", "episode_000001.parquet, it is cut short"),
        ("meta/info.json", b'{"fps": ', "info.json cannot be read"),
    ],
)
def test_the_broken_file_of_a_lerobot_folder_is_named(tmp_path, name, content, cause):
    (lerobot(tmp_path) / name).write_bytes(content)
    with pytest.raises(DataError, match=cause):
        open_file(tmp_path)


def npz(folder, arrays=None):
    np.savez_compressed(folder / "log.npz", **(arrays or {"times": T, "y": X, "u": U}))
    return folder / "log.npz"


@pytest.mark.parametrize(
    "arrays",
    [
        {"times": T, "y": np.c_[X, 2 * X], "u": np.c_[U, 2 * U], "version": 3},
        {"t": T[None], "y": np.array([X, 2 * X]), "u": np.array([U, 2 * U])},
        {"dt": DT, "y": X, "u": SENT},
        {"when": np.datetime64("2024-01-31", "ms") + np.rint(1e3 * T).astype("m8[ms]"), "y": X, "u": U},
    ],
    ids=["columns", "rows", "period", "dates"],
)
def test_an_npz_of_time_series_loads(tmp_path, arrays):
    assert_loads(npz(tmp_path, arrays))


def test_an_npz_may_have_one_input_less_than_it_has_states(tmp_path):
    assert "lack the last row: u." in assert_loads(npz(tmp_path, {"t": T, "y": X, "u": SENT})).warnings[0]


def test_an_npy_file_loads_by_field_or_by_number(tmp_path):
    np.save(tmp_path / "plain.npy", np.c_[T, X, U])
    np.save(tmp_path / "fields.npy", np.rec.fromarrays([T, X, U], names="t,y,u"))
    assert_loads(tmp_path / "plain.npy", 1, 2)
    assert_loads(tmp_path / "fields.npy")


def test_pickled_objects_in_an_npz_are_left_out(tmp_path):
    path = npz(tmp_path, {"t": T, "y": X, "u": U, "settings": {"kp": 1}, "video": np.zeros((3, 4, 5))})
    assert "settings, video" in assert_loads(path).warnings[0]


RECORDS = [{"t": t, "y": x, "u": u, "on": True, "mode": "auto"} for t, x, u in zip(T, X, U, strict=True)]
LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)
COLUMNS = {"t": T.tolist(), "y": X.tolist(), "u": U.tolist()}
DOCUMENTS = {
    "records": json.dumps(RECORDS),
    "indented, below settings": json.dumps({"motor": "m", "u": 12, "log": {"entries": RECORDS}}, indent=2),
    "lines": LINES,
    "commented and fenced": f"```json\n// run 7\n{json.dumps(RECORDS, indent=1)}\n```",
    "lines after a banner": "booting\n\n" + LINES,
    "a line for each signal": "".join(
        json.dumps({"t": each["t"], name: each[name]}) + "\n" for each in RECORDS for name in "yu"
    ),
    "an array left open": "[\n" + LINES.replace("\n", ",\n"),
    "numbers as text": json.dumps([{name: str(value) for name, value in each.items()} for each in RECORDS]),
    "lists in records": json.dumps([each | {"y": [each["y"]], "u": [each["u"]]} for each in RECORDS]),
    "lists": json.dumps(COLUMNS),
    "a list for each joint": json.dumps(COLUMNS | {"y": [X.tolist()] * 2, "u": [U.tolist()] * 2}),
    "pandas": json.dumps({name: dict(enumerate(values)) for name, values in COLUMNS.items()}),
    "pandas, split": json.dumps({"columns": list("tyu"), "data": np.c_[T, X, U].tolist()}),
}


@pytest.mark.parametrize("name", DOCUMENTS)
def test_json_loads_however_it_is_laid_out(tmp_path, name):
    (tmp_path / "log.json").write_text(DOCUMENTS[name], encoding="utf-8-sig")
    assert_loads(tmp_path / "log.json")


def test_several_lists_of_records_are_aligned_by_their_own_times(tmp_path):
    sent = [{"t": -1.0, "u": 0.0}, *({"t": each["t"], "u": each["u"]} for each in RECORDS)]
    (tmp_path / "log.json").write_text(json.dumps({"measured": RECORDS, "sent": sent}))
    assert_loads(tmp_path / "log.json", "measured.y", "sent.u")


def test_a_line_of_json_above_a_table_is_a_title(tmp_path):
    np.savetxt(tmp_path / "log.csv", np.c_[T, X, U], delimiter=",", header='{"kp": 2}\nt,y,u', comments="")
    assert_loads(tmp_path / "log.csv")


def test_a_line_of_json_that_is_cut_short_is_named(tmp_path):
    (tmp_path / "log.jsonl").write_text(LINES + '{"t": 6.1, "y": 0.')
    assert "line 62" in assert_loads(tmp_path / "log.jsonl").warnings[0]


def test_the_limits_on_size_cover_each_format(tmp_path, monkeypatch):
    (document := tmp_path / "log.json").write_text(LINES)
    monkeypatch.setattr("lpc_ros.data.tables.lerobot.MAX_SAMPLES", 500)
    with pytest.raises(DataError, match="first 2 files hold more than the limit"):
        open_file(lerobot(tmp_path / "arm"))
    monkeypatch.setattr("lpc_ros.data.tables.sheet.MAX_SAMPLES", 100)
    for path in (document, npz(tmp_path)):
        with pytest.raises(DataError, match="numbers and the limit is 100"):
            open_file(path)
    monkeypatch.setattr("lpc_ros.data.tables.arrays.MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(DataError, match="unpacks to .* the limit is 1,000"):
        open_file(npz(tmp_path))
    with document.open("r+b") as file:
        file.truncate(MAX_TABLE_BYTES + 1)
    with pytest.raises(DataError, match=f"limit for a table is {MAX_TABLE_BYTES:,}"):
        open_file(document)


def test_an_npz_with_any_byte_damaged_gives_true_transitions_or_an_error_of_ours(tmp_path):
    whole, refused = npz(tmp_path).read_bytes(), 0
    for place in range(0, len(whole), 37):
        (tmp_path / "log.npz").write_bytes(whole[:place] + bytes([whole[place] ^ 16]) + whole[place + 1 :])
        try:
            assert mismatch(read_dataset(tmp_path / "log.npz", DT, "y", "u").transitions) < 1e-12
        except DataError:
            refused += 1
    assert refused


def csv(folder, header, *columns):
    np.savetxt(folder / "log.csv", np.column_stack(columns), delimiter=",", header=header, comments="")
    return folder / "log.csv"


@pytest.mark.parametrize("names", ["q[{}]", "q_{}", "q{}", "Q {} (rad)", "q.{}", "q[{}] [rad]"])
def test_the_name_of_an_array_gives_its_columns_in_order(tmp_path, names):
    second, first = names.format(10), names.format(9)
    path = csv(tmp_path, f"t,{second},{first},q_d[0],q_d[1],qd_0", T, 2 * X, X, U, 2 * U, U)
    assert assert_loads(path, "q", "q_d").transitions.state_names == (first, second)


def test_a_column_of_that_name_comes_before_an_array(tmp_path):
    path = csv(tmp_path, "t,y (m),y_1,y_2,u1,u10,u11", T, X, T * X, T * U, U, X * U, X * X)
    assert assert_loads(path, "y", "u1").transitions.x.shape[1] == 1
    with pytest.raises(DataError, match="index comes twice"):
        load_dataset(csv(tmp_path, "t,y1 (m),y1 (ft),u", T, X, X, U), DT, "y", "u")


@pytest.mark.parametrize(("ticks", "unit"), [(1e3, "milliseconds"), (1e6, "microseconds")])
@pytest.mark.parametrize("dt", [None, 0.002])
def test_a_velocity_tells_the_unit_of_time(tmp_path, ticks, unit, dt):
    t = 0.002 * np.arange(400)
    noise = np.random.default_rng(0).normal(0, 0.3, 400)
    path = csv(
        tmp_path, "time,q,dq,u", 3e6 + np.rint(ticks * t), np.sin(9 * t), 9 * np.cos(9 * t) + noise, noise
    )
    dataset = read_dataset(path, dt, "q", "u")
    assert dataset.dt == 0.002 and f"in {unit}, as 'dq' is then the rate of 'q'" in dataset.warnings[0]


def test_a_guessed_unit_of_time_is_stated(tmp_path):
    path = csv(tmp_path, "time,y,u", np.arange(61), X, U)
    assert "taken to be in seconds" in read_dataset(path, None, "y", "u").warnings[0]
    assert open_file(csv(tmp_path, "time,y,u", T, X, U)).contents()[0].note == "taken to be in seconds"


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        *((name, POINTER, "Git LFS pointer.*git lfs pull") for name in ("a.csv", "a.npz", "a.mcap", "a.bag")),
        ("00000042.BIN", b"\xa3\x95\x80\x80\x59FMT\0BBnNZ" + bytes(80), "ArduPilot.*mavlogdump"),
        ("old.xls", b"\xd0\xcf\x11\xe0" + bytes(80), "workbook.*as CSV"),
        ("episode.hdf5", b"\x89HDF\r\n\x1a\n" + bytes(80), "HDF5.*h5py"),
        ("log.pkl", pickle.dumps(COLUMNS), "pickle"),
        ("log.csv.gz", gzip.compress(LINES.encode()), "unpack"),
        ("short.bin", np.random.default_rng(0).bytes(150), "neither text"),
        ("doubles.bin", np.arange(500.0).tobytes(), "neither text"),
        ("cut.json", DOCUMENTS["records"][:-9].encode(), "JSON is cut short or malformed .line 1"),
        ("settings.json", b'{"kp": 2, "name": "arm"}', "JSON, but holds no list"),
        ("deep.json", b"[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: value if isinstance(value, str) and " " not in value else "",
)
def test_what_cannot_be_read_is_named_and_not_printed(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(DataError, match=cause) as refusal:
        open_file(tmp_path / name)
    assert str(refusal.value).isascii() and "\\x" not in str(refusal.value)


def test_a_workbook_and_a_pointer_in_a_bag_are_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w") as book:
        book.writestr("xl/workbook.xml", "<workbook/>")
    with pytest.raises(DataError, match="workbook.*as CSV"):
        open_file(tmp_path / "book.xlsx")
    (tmp_path / "bag_0.db3").write_bytes(POINTER)
    with pytest.raises(DataError, match="bag_0.db3: it is a Git LFS pointer"):
        open_file(tmp_path)
