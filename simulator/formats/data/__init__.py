"""A laboratory's data, from files and from Python objects to plain tables."""
