"""What follows from the evaluations: a choice, trends, causes and sensitivities."""
