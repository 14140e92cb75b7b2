"""Credit contracts, priced on a chain in closed form or on another model of the default count."""
