"""The server: population, scheduling, the run store and the ROUTER socket."""
