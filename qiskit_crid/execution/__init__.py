"""Everything that talks to a sampler: the meter, compiling, the journal and the backends."""
