"""Cluster mode: facts travel over Kafka, and Faust workers apply them."""
