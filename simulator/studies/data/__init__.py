"""Gives the columns of a laboratory's tables their meaning in a scenario, and checks every cell."""
