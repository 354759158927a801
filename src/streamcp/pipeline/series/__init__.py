"""The detector of each series: which values reach it, and under what settings."""
