"""The process that ends a client's slots and removes its scratch folder, however the client dies.

Its arguments are the slots' mark and that folder. It learns of the death when its input closes.
"""

import shutil
import signal
import sys

from paretolab.common.util import process_tree

if __name__ == "__main__":
    # A service manager stops all of a client's processes at once, and this must outlast them.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    sys.stdin.buffer.read()
    process_tree.end_marked(sys.argv[1])
    shutil.rmtree(sys.argv[2], ignore_errors=True)
