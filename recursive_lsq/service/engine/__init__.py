"""From the broker's messages to the streams, and from the streams to the outbox."""
