from tests.support.outputs import NOW_S
from tests.support.settings_service import SettingsService
from wattshed_common.messages.sites import FeederSettings, SiteSettings


def test_the_history_and_the_log_of_settings_outlast_pruning_and_are_paged_newest_first(store):
    service = SettingsService(store, NOW_S)
    for number in range(1, 4):
        service.move_to(NOW_S + 10 * number)
        service.submit([SiteSettings("a", group=f"g{number}")])
        service.move_to(NOW_S + 10 * number + 5)
        service.submit([FeederSettings("f", import_limit_kw=number)])
    store.prune(NOW_S + 1000 * 86_400)
    page = store.settings_log.search(site=None, feeder=None, span_s=(0, 2**40), limit=3, offset=2)
    assert (page.total, [entry.fields[0].after for entry in page.items]) == (6, [2, "g2", 1])
    spans = store.sites.settings_histories()["a"].spans(0, NOW_S + 100)
    assert [(span.start_s, span.settings.group) for span in spans] == [
        (0, "g1"),
        (NOW_S + 20, "g2"),
        (NOW_S + 30, "g3"),
    ]
