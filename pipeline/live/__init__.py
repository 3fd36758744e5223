"""The live runner: a supervisor and one process for each node."""
