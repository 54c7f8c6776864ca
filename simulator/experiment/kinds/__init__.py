"""The kinds of device. Each file has all of one kind: its keys, its checks, its apparatus and its results."""
