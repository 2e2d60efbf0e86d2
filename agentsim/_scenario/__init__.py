"""The scenario schema, and building and running a simulation from it."""
