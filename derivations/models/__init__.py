"""Joint laws of default times: the interface, and the models that implement it."""
