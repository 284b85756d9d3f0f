"""Which bitstring is best, and at which controls? `outer/envelope` holds the default search."""
