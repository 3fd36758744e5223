"""A commercial stimulator, set on its own panel and triggered by the host."""
