"""A user's code is loaded under this module's name, in place of this module.

A process that the code starts finds the user's functions by importing that name, and so comes here.
"""

import os

from paretolab.common.loading import loader

if loader.FOR_CHILDREN in os.environ:
    loader.load_in_child()
