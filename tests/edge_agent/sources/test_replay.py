import gzip
import tempfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wattshed_common.errors import InputError
from wattshed_common.messages.readings import Reading
from wattshed_edge.sources.replay import FileReplay

START_S = 1_751_292_000
CLEAN = """site,channel,start,minutes,kwh
café,grid,2025-07-01T00:00:00+10:00,30,0.25
café,grid,2025-07-01T00:30:00+10:00,30,-0.5
café,solar,2025-07-01T00:30:00+10:00,30,1.5
b,grid,2025-07-01T00:00:00+10:00,30,2
"""
EXPECTED = [
    Reading("b", START_S, 1800, ("grid",), (2.0,)),
    Reading("café", START_S, 1800, ("grid",), (0.25,)),
    Reading("café", START_S + 1800, 1800, ("grid", "solar"), (-0.5, 1.5)),
]
HEADER, *ROWS = CLEAN.splitlines(keepends=True)


def opened(folder, content, cursors=None, **options):
    path = Path(folder) / "readings.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    source = FileReplay(path, **options)
    source.open(cursors or {})
    return source


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        gzip.compress(CLEAN.encode()),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";").replace(".", ","),
        "My meter\n\n" + HEADER.upper() + ",,,,\n".join(reversed(ROWS)),
        CLEAN + CLEAN,
    ],
    ids=range(9),
)
def test_a_file_however_saved_gives_the_same_readings_in_time_order(tmp_path, content):
    source = opened(tmp_path, content)
    assert source.poll(0, 0).readings == EXPECTED
    assert source.is_finished


def test_roles_and_qualities_are_kept_and_missing_is_not_zero(tmp_path):
    content = """site,channel,role,start,minutes,kwh,quality
a,E1,grid_import,2025-07-01T00:00:00+10:00,30,0.9,estimated
a,E1,grid_import,2025-07-01T00:00:00+10:00,30,1,actual
a,E2,controlled_load,2025-07-01T00:00:00+10:00,30,0,missing
"""
    [reading] = opened(tmp_path, content).poll(0, 0).readings
    assert reading.roles == ("grid_import", "controlled_load")
    assert (reading.kwh, reading.qualities) == ((1.0, None), ("actual", "missing"))


def test_a_paced_replay_waits_for_the_clock_and_resumes_from_its_cursor(tmp_path):
    first = opened(tmp_path, CLEAN, paced=True).poll(START_S + 3599, 0)
    assert first.readings == EXPECTED[:2]
    assert opened(tmp_path, CLEAN, first.cursors).poll(0, 0).readings == EXPECTED[2:]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "b,grid,2025-07-01 01:00,30,1\n", "line 6: start must be a time with its offset"),
        (CLEAN + "b,grid,2025-07-01T01:00Z,30,lots\n", "line 6: kwh must be a number"),
        (CLEAN + "b,grid,2025-07-01T01:00Z,30,1,5\n", "line 6: expected 5 fields"),
        (CLEAN + "b,grid,2025-07-01T01:00Z,0,1\n", "line 6: minutes"),
        (CLEAN + "b,grid,2025-07-01T00:00+10:00,30,3\n", "lines 5 and 6: two values"),
        (gzip.compress(CLEAN.encode())[:-12], "cut short"),
        (CLEAN.encode("cp1252"), "not UTF-8"),
        (HEADER, "no readings"),
        ("100,NEM12\n", "wattshed convert"),
    ],
    ids=range(9),
)
def test_a_bad_file_is_refused_by_line_before_anything_is_sent(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        opened(tmp_path, content)


@given(st.integers(0, len(CLEAN)), st.binary(max_size=12))
def test_damage_anywhere_gives_readings_or_a_clear_refusal(place, junk):
    content = CLEAN.encode()
    with tempfile.TemporaryDirectory() as folder:
        try:
            assert opened(folder, content[:place] + junk + content[place + 1 :]).poll(0, 0).readings
        except InputError as error:
            assert "readings.csv" in str(error)
