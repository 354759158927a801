"""Small helpers that every layer shares: numbers, keys, durations and pickles."""
