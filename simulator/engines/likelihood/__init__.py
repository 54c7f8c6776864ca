"""The likelihood engine: the probability that quantum mechanics gives to given records. It uses no clock."""
