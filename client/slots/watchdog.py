"""A client's watchdog, which ends its slots before it removes their folders.

Its argument is the slots' mark.
"""

import sys

from paretolab.common.util import process_tree, watchdog

if __name__ == "__main__":
    folders = watchdog.wait_for_the_end()
    process_tree.end_marked(sys.argv[1])
    watchdog.clean_up(folders)
