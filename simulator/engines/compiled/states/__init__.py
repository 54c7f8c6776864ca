"""The states that a block's trials hold, and how trials share them."""
