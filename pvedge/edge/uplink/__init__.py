"""A gateway's data for a fleet: store-and-forward over MQTT, and Prometheus metrics."""
