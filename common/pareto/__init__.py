"""Mathematics on evaluated designs."""
