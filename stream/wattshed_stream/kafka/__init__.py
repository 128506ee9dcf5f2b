"""The service on Apache Kafka: its topics, the log, the Faust worker and the store writer."""
