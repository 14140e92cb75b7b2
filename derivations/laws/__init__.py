"""The law of one variable: the interface, and the laws that come from no chain."""
