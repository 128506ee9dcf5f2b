import pytest
from hypothesis import given
from hypothesis import strategies as st

from wattshed_edge.sources.mqtt.tracks import CounterTrack, PowerTrack, Sample


def follow(values, step_s=60):
    track = CounterTrack()
    faults = [track.add(Sample(index * step_s, value), 100) for index, value in enumerate(values)]
    return sum(part.kwh for part in track.bins.values()), [fault for fault in faults if fault]


@pytest.mark.parametrize(
    ("values", "kwh", "faults"),
    [
        ([3.737, 0, 3.746], 0.009, ["counter_blip"]),
        ([3.737, *[0] * 40, 3.746], 0.009, ["counter_blip"]),
        ([3.737, 65535.0, 3.746], 0.009, ["counter_blip"]),
        ([0, 3.737, 3.746], 0.009, ["counter_blip"]),
        ([900.0, 900.01, 0, 0.01, 0.02], 0.04, ["counter_reset"]),
        ([900.0, 900.01, 52_000.0, 52_000.01], 0.03, ["counter_reset"]),
        ([0, 0, 0.01, 0.02], 0.02, []),
    ],
    ids=["zero", "long zero", "spike", "first sample", "reset", "replaced by a used meter", "new meter"],
)
def test_blips_are_forgotten_and_resets_are_rebased(values, kwh, faults):
    assert follow(values) == (pytest.approx(kwh), faults)


def test_the_time_a_meter_was_out_for_replacement_is_missing_and_not_zero():
    track = CounterTrack()
    for at_s, value in [(0, 900), (300, 900.1), (7200, 0), (7500, 0.1)]:
        track.add(Sample(at_s, value), 100)
    assert sorted(track.bins) == [0, 7200]


@given(
    st.lists(st.tuples(st.floats(0, 0.3), st.sampled_from([None, None, 0.0, 1e6])), min_size=1, max_size=60)
)
def test_blips_anywhere_never_change_the_total(steps):
    total, values = 50.0, [50.0]
    for growth, blip in steps:
        total += growth
        values.append(total if blip is None else blip)
    assert follow([*values, total])[0] == pytest.approx(total - 50, abs=1e-9)


@given(st.lists(st.tuples(st.floats(0, 4000), st.floats(0, 1e4)), max_size=40))
def test_no_sequence_books_negative_or_impossible_energy_or_any_time_twice(steps):
    track, at_s = CounterTrack(), 0
    for gap_s, value in steps:
        at_s += gap_s
        track.add(Sample(at_s, value), 100)
    assert all(
        0 <= part.kwh <= 100 * len(steps) / 12 and part.covered_s < 300.001 for part in track.bins.values()
    )


def test_power_is_not_integrated_across_a_silence():
    track = PowerTrack()
    for at_s in (0, 60, 3000, 3060):
        track.add(Sample(at_s, 6.0), max_gap_s=180, is_on_change=False)
    assert sum(part.kwh for part in track.forward.values()) == pytest.approx(0.2)
