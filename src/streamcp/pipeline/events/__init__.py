"""What there is to tell of an input, and how each of its series stands."""
