"""European options on two assets."""
