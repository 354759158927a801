"""Other views of a stream, in which a burst, a new slope or a stuck sensor is a plain change.

`bursts`, `slopes` and `flatline` follow each value, and `verdict` makes their alarms.
"""
