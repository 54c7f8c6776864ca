"""The JSON Schema of scenario files."""

from simulator.formats.schema import json_schema

__all__ = ["json_schema"]
