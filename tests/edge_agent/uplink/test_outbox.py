import random

from hypothesis import given
from hypothesis import strategies as st

from wattshed_common.messages.readings import Reading, Receipt
from wattshed_edge.uplink.outbox import MAX_IN_FLIGHT, MAX_IN_FLIGHT_PER_SITE, Outbox
from wattshed_edge.uplink.spool import Spool


def outbox_of(sites, count):
    spool, sent = Spool(None), []
    spool.append([Reading(s, 300 * (n + 1), 300, ("grid",), (0.1,)) for n in range(count) for s in sites], {})
    return spool, Outbox(spool, lambda reading: sent.append(reading) or True), sent


def receipts(readings):
    return [Receipt(each.site, each.sender, (each.sequence,)) for each in readings]


def test_each_reading_names_the_one_before_while_any_earlier_one_is_unconfirmed():
    spool, outbox, sent = outbox_of(["a", "b"], 2)
    outbox.send(1000, 0)
    assert [(r.site, r.start_s, r.follows_s) for r in sent] == [
        ("a", 300, 0),
        ("a", 600, 300),
        ("b", 300, 0),
        ("b", 600, 300),
    ]
    outbox.confirm(receipts(sent[1:]), 0)
    spool.append([Reading(site, 900, 300, ("grid",), (0.1,)) for site in "ab"], {})
    outbox.send(1001, 0)
    assert [(r.site, r.follows_s, r.sent_s) for r in sent[4:]] == [("a", 600, 1001), ("b", 0, 1001)]


def test_a_silent_service_gets_one_window_and_then_only_rare_probes():
    spool, outbox, sent = outbox_of("abcd", 300)
    outbox.send(0, 0)
    assert len(sent) == MAX_IN_FLIGHT
    for second in range(1, 3600, 5):
        outbox.send(0, second)
        assert outbox.in_flight <= MAX_IN_FLIGHT
    assert len(sent) < 2 * MAX_IN_FLIGHT + 4 * 35
    assert spool.depth == 1200


def test_a_site_that_is_never_confirmed_holds_up_no_other():
    spool, outbox, sent = outbox_of("abcd", 300)
    for second in range(40):
        outbox.send(0, second)
        outbox.confirm(receipts(each for each in sent if each.site == "d"), second)
        sent.clear()
    assert spool.waiting_sites() == ["a", "b", "c"]


def test_receipts_for_another_sender_or_nonsense_sequences_confirm_nothing():
    spool, outbox, _ = outbox_of("a", 1)
    outbox.confirm([Receipt("a", "someone-else", (1,)), Receipt("a", spool.sender, (-1, 10**30))], 0)
    assert spool.depth == 1


@given(st.integers(0, 10**6), st.floats(0, 0.3))
def test_whatever_is_lost_everything_arrives_and_never_runs_too_far_ahead(seed, loss):
    chance = random.Random(seed)
    spool, outbox, sent = outbox_of("ab", 25 if seed % 8 else 260)
    total, arrived, second = spool.depth, set(), 0
    while spool.depth:
        second += 5
        assert second < 10**5
        outbox.send(0, second)
        for site in spool.waiting_sites():
            newest = max((each.start_s // 300 for each in sent if each.site == site), default=0)
            assert newest < spool.oldest_position(site) + MAX_IN_FLIGHT_PER_SITE
        logged = [each for each in sent if chance.random() >= loss]
        arrived |= {(each.site, each.start_s) for each in logged}
        outbox.confirm(receipts(each for each in logged if chance.random() >= loss), second)
        sent.clear()
        if chance.random() < 0.05:
            outbox.reset_in_flight()
    assert len(arrived) == total
