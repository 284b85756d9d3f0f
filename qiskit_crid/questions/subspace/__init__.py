"""A molecule's lowest energies, from one list of sampled determinants for every shape."""
