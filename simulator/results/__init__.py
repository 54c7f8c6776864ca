"""Records, the sums and statistics drawn from them, and their files."""
