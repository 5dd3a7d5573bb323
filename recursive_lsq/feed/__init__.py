"""Publishing recordings and live sources to a stream's topics."""
