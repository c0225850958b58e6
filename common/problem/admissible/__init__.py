"""Which designs may be evaluated, and how a bred design becomes one of them."""
