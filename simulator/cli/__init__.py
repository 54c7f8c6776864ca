"""The `simulate` command. Modules import the product inside their functions, so that `--help` is quick."""
