"""The loading benchmark runs, and its recordings load whole."""

from benchmarks import loading


def test_every_recording_gives_all_its_transitions():
    _, _, *rows = loading.run(quick=True).splitlines()
    assert [row.split(" | ")[3] for row in rows] == ["599"] * 4
