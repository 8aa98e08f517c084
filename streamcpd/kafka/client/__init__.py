"""Connections and requests to Kafka, over aiokafka."""
