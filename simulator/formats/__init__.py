"""From text to a description: YAML, JSON and OpenQASM, the schema and the gallery."""
