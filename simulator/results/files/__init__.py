"""Records as CSV and Parquet files: writing them safely, and reading them back."""
