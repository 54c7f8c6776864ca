"""A circuit's classical values, which may depend on measurements, and its control flow."""
