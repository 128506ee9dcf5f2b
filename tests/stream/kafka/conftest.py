from tests.support.kafka import cluster, kafka  # noqa: F401
from tests.support.mosquitto import mosquitto  # noqa: F401
