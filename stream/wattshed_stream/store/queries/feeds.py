"""Read stored weather and prices, as the messages that the models accept."""

from collections.abc import Sequence
from itertools import groupby

import msgspec
from sqlalchemy import Row, func, select

from wattshed_common.messages.feeds import Prices, Weather
from wattshed_models.core.local_time import DAY_S
from wattshed_stream.store import schema
from wattshed_stream.store.database import Database
from wattshed_stream.store.keys import END_OF_TIME_S
from wattshed_stream.store.queries.messages import MessageQueries


class FeedQueries:
    """Reads weather and prices for a span of time."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def weather(
        self, start_s: int = 0, end_s: int = END_OF_TIME_S, stations: Sequence[str] | None = None
    ) -> list[Weather]:
        """Return the observations and the forecast of these stations or all, as separate messages."""
        column = schema.weather.c
        locations = {
            location.station: location for location in MessageQueries(self._database).shared(Weather)
        }
        query = (
            select(schema.weather)
            .where(column.time_s >= start_s, column.time_s < end_s, column.temp_c.is_not(None))
            .order_by(*schema.weather.primary_key)
        )
        if stations is not None:
            query = query.where(column.station.in_(stations))
        with self._database.reading() as connection:
            rows = connection.execute(query).all()
        messages = []
        for (station, is_forecast), points in groupby(rows, lambda row: (row.station, row.is_forecast)):
            times_s, temp_c = zip(*((point.time_s, point.temp_c) for point in points), strict=True)
            location = locations.get(station) or Weather(station, (), ())
            messages.append(
                msgspec.structs.replace(location, times_s=times_s, temp_c=temp_c, is_forecast=is_forecast)
            )
        return messages

    def stations_reporting(self, start_s: int, end_s: int) -> list[Weather]:
        """Return each station that has temperatures in the span, with its location and no values."""
        column = schema.weather.c
        locations = {each.station: each for each in MessageQueries(self._database).shared(Weather)}
        found = []
        with self._database.reading() as connection:
            # The stations are visited one by one, so that each query follows the table's key.
            name = connection.scalar(select(func.min(column.station)))
            while name is not None:
                in_span = column.is_forecast.in_([False, True]), column.time_s.between(start_s, end_s - 1)
                if connection.execute(
                    select(column.time_s).where(column.station == name, *in_span).limit(1)
                ).first():
                    found.append(locations.get(name) or Weather(name, (), ()))
                name = connection.scalar(select(func.min(column.station)).where(column.station > name))
        return found

    def prices(self, start_s: int = 0, end_s: int = END_OF_TIME_S) -> list[Prices]:
        """Return the prices that overlap the span in order of arrival, so that later ones replace earlier.

        A feed's forecasts are separate messages, which follow its final prices.
        """
        column = schema.prices.c
        query = (
            select(schema.prices)
            .where(column.start_s > start_s - DAY_S, column.start_s < end_s)
            .where(column.start_s + column.duration_s > start_s)
            .order_by(column.feed, column.version, column.position, column.start_s)
        )
        with self._database.reading() as connection:
            rows = connection.execute(query).all()
        controlled_per_kwh = {
            (row.feed.removesuffix(schema.CONTROLLED_LOAD_MARK), *_span_key(row)): row.import_per_kwh
            for row in rows
            if row.feed.endswith(schema.CONTROLLED_LOAD_MARK)
        }
        messages = []
        for (feed, *_), same_message in groupby(rows, lambda row: (row.feed, row.version, row.position)):
            if feed.endswith(schema.CONTROLLED_LOAD_MARK):
                continue
            spans = list(same_message)
            keys = [(feed, *_span_key(span)) for span in spans] if controlled_per_kwh else []
            messages.append(
                Prices(
                    feed=feed.removesuffix(schema.FORECAST_MARK),
                    starts_s=tuple(span.start_s for span in spans),
                    durations_s=tuple(span.duration_s for span in spans),
                    import_per_kwh=tuple(span.import_per_kwh for span in spans),
                    export_per_kwh=tuple(span.export_per_kwh for span in spans),
                    controlled_per_kwh=tuple(
                        controlled_per_kwh[key] for key in keys if key in controlled_per_kwh
                    ),
                    is_forecast=feed.endswith(schema.FORECAST_MARK),
                )
            )
        return messages


def _span_key(row: Row) -> tuple[int, int, int, int]:
    """What the rows that one message wrote for one span have in common."""
    return row.start_s, row.duration_s, row.version, row.position
