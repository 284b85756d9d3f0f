"""Problems drawn afresh from a seed, with exact answers. Each module lists its own `KINDS`."""
