"""``wattshed repartition``: spread a service on Kafka over more partitions."""

from typing import Annotated

from typer import Argument

from wattshed.cli.options import service as service_options


def command(
    partitions: Annotated[
        int,
        Argument(
            min=1, max=4096, help="The new number of partitions. It must be a multiple of the present number."
        ),
    ],
    kafka: service_options.Kafka = service_options.KAFKA,
    prefix: service_options.Prefix = service_options.PREFIX,
) -> None:
    """Add Kafka partitions, keeping all that has been learned.

    Stop the workers first, and restart every process of the service afterwards. If it is interrupted, run it
    again.
    """
    import asyncio

    from wattshed_stream.kafka.cluster import Cluster
    from wattshed_stream.kafka.repartition import repartition

    service_options.start_logging()
    asyncio.run(repartition(Cluster.from_url(kafka, prefix), partitions))
    print(f"{prefix} has {partitions} partitions. Restart the bridges, workers, writers and API.")
