"""Has PCs repeat each other's evaluations, so that none is believed until it is checked.

The rule, which docs/how/checked-pcs.md states for users:

1. A PC's results are held back until it has agreed with another PC, or with a stored result. A PC
   that is alone is believed.
2. Designs on the front are evaluated again by other PCs: some as the run goes, and more at its end.
3. If two values differ, every PC evaluates that design. Repeats on one PC tell noise from a fault.
4. The largest group that agrees goes on, but PCs that no longer give their own earlier results
   count last. The others are set aside, and their results are withdrawn.
5. Once a result has been withdrawn, the whole front is confirmed.
"""
