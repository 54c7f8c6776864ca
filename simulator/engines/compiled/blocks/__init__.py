"""Cuts a run into blocks of trials, and takes each block through the steps."""
