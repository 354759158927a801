"""Adapters from `Detector` to other libraries. Each is behind the extra of its name."""
