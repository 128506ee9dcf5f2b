"""The names that ``stream.store`` had in release 0.1.0, and where each is now."""

NEW_NAMES = {
    "Retention": "wattshed_stream.store.Retention",
    "Store": "wattshed_stream.store.Store",
    "StoreUnavailable": "wattshed_stream.store.StoreUnavailable",
    "store_location": "wattshed_stream.store.store_location",
    # The parts of a store, and the types that their methods take and return.
    "Action": "wattshed_stream.store.actions.Action",
    "Actions": "wattshed_stream.store.actions.ActionLog",
    "AlertCount": "wattshed_stream.store.queries.alerts.AlertCount",
    "AlertRow": "wattshed_stream.store.queries.alerts.AlertRow",
    "AlertSearch": "wattshed_stream.store.queries.alerts.AlertSearch",
    "Alerts": "wattshed_stream.store.queries.alerts.AlertQueries",
    "Feeds": "wattshed_stream.store.queries.feeds.FeedQueries",
    "Fleet": "wattshed_stream.store.queries.group_totals.GroupTotalQueries",
    "Intervals": "wattshed_stream.store.queries.intervals.IntervalQueries",
    "Messages": "wattshed_stream.store.queries.messages.MessageQueries",
    "Page": "wattshed_stream.store.queries.paging.Page",
    "SignIn": "wattshed_stream.store.tokens.SignIn",
    "SiteRow": "wattshed_stream.store.queries.sites.SiteRow",
    "SiteSearch": "wattshed_stream.store.queries.sites.SiteSearch",
    "Sites": "wattshed_stream.store.queries.sites.SiteQueries",
    "Token": "wattshed_stream.store.tokens.Token",
    "Tokens": "wattshed_stream.store.tokens.TokenStore",
    "Value": "wattshed_stream.store.queries.intervals.StoredValue",
}
