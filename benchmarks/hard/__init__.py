"""The problems that `hard_cases` lists. Each imports its package only when it is made."""
