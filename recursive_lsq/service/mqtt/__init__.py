"""The service's side of MQTT: the connection, the session, topics, presence and the embedded broker."""
