"""u-blox's binary messages."""
