"""Which series and which of their values reach a detector, and under what settings."""
