"""Questions put to a scenario: explain, compare, audit, sweep."""
