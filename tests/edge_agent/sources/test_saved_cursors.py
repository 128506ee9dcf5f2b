"""A spool written by release 0.1.0 holds these names, and a source that misses one loses its state."""

from collections import Counter

import msgspec

from wattshed_edge.config.settings import Tasmota
from wattshed_edge.sources.mqtt.channel import ChannelState, MonitorChannel
from wattshed_edge.sources.mqtt.tracks import Sample
from wattshed_edge.sources.wattwatchers.cursor import Cursor, Span


def test_a_saved_wattwatchers_cursor_keeps_its_gaps():
    cursor = msgspec.json.decode(b'{"next_s":9001,"holes":[[1301,5000,7,8]]}', type=Cursor)
    assert cursor.gaps == [Span(1301, 5000, noticed_s=7, requested_s=8)]


def test_a_saved_channel_keeps_its_counter_and_its_cross_check():
    state = msgspec.json.decode(
        b'{"imported":{"good":[10,2.5]},"check":{"doubt":"units"}}', type=ChannelState
    )
    assert (state.imported.trusted, state.check.disagreement) == (Sample(10, 2.5), "units")


def test_the_text_that_identifies_a_channels_settings_is_unchanged():
    channel = MonitorChannel(Tasmota(topic="plug", role="other"), Counter())
    assert channel.state.settings.startswith(
        "(Field(quantity='power_kw', topic='tele/plug/SENSOR', paths=('ENERGY.Power',), scale=0.001, "
        "unchanged_within=None), "
    )
