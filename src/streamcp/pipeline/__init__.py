"""The run loop, the state store and alert delivery. docs/service.md describes them."""
