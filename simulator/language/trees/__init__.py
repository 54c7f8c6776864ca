"""Expressions as trees: parsing them, walking them and writing them back."""
