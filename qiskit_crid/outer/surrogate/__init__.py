"""What `Envelope` does with X or Y terms: it minimizes a fitted model of every correlator."""
