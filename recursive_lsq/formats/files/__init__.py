"""Files as people store them: unpacking, decoding, recognising, and merging them in time order."""
