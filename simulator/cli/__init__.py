"""The `simulate` command: its options in `commands`, and one thin module for what each command does."""
