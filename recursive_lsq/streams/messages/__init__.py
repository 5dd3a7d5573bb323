"""The messages that go into a stream and come out of it, and their encoding."""
