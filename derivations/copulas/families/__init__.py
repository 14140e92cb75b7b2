"""One file for each family: its definition and domain, and then its kernel."""
