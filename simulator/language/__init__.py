"""The expression language: parsed and interpreted, never handed to `eval`."""
