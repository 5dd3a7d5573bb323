"""Live sources of bytes: serial ports, TCP servers and NTRIP casters."""
