"""The rules. Each says whether the stream has changed, through the interface in `rule.py`."""
