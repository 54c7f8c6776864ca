"""Expressions that read no result: numbers, times, states and operators."""
