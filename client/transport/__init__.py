"""The connection to the server, and the files that come over it."""
