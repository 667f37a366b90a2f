"""The Kafka worker, and the clients that talk to its topics."""
