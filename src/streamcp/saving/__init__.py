"""The byte format of saved state. docs/state.md describes it."""
