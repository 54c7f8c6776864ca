"""OpenQASM 2 and 3, translated into the data of an ordinary scenario."""
