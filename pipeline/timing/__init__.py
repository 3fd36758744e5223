"""Works out when samples were taken, from their stamps and their arrivals. docs/timing.md gives the method."""
