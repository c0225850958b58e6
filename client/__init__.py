"""The client: the DEALER socket, slot processes, fetching and running the problem."""
