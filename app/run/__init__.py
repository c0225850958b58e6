"""One run's life, for the API and the command line alike."""
