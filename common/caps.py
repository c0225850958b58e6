"""The caps on sizes and counts. Input beyond one is refused before any work starts."""

from paretolab.common.errors import InputError

MEGABYTE = 1024 * 1024

VARIABLES = 10_000
OBJECTIVES = 10
CONSTRAINTS = 1_000
OUTPUTS = 1_000
# The numbers that are recorded: of one evaluation, and of all in one order.
VALUES, ORDER_VALUES = 5_000, 1_000_000
# The arrays and curves of one evaluation, and likewise a problem's measured ones.
ARRAYS, POINTS = 200, 250_000
ORDER_ARRAY_BYTES = 4 * MEGABYTE  # beyond these, a slot leaves the rest of an order undone
NAME_CHARACTERS, UNIT_CHARACTERS = 200, 100  # of a result that the problem does not name; of a unit
CHOICES = 10_000
ITEMS = 1_000  # of a permutation
CONSTANTS, DERIVED, CASES = 1_000, 200, 100
IN_EQUALITY = 1_000  # variables
CANDIDATES, CANDIDATE_VALUES = 100_000, 10_000_000
POPULATION = 100_000
ARCHIVE = 10_000
EVALUATIONS = 10**12
ASKED = 10_000  # designs at once
CLIENTS = 1_000
SLOTS = 1_024
# Of a lab: the runs that share the PCs, those that are not over, and those that it lists.
RUNNING_RUNS, OPEN_RUNS, LISTED_RUNS = 32, 200, 2_000
UPLOAD_BYTES = 1024 * MEGABYTE
TRANSFERS = 32  # uploads and downloads at once
RUN_FOLDER_BYTES = 8192 * MEGABYTE
RELEASE_BYTES = 64 * MEGABYTE  # paretolab itself, as a server hands it to a PC
LOCAL = 256  # clients that a run starts itself
MESSAGE_BYTES = 64 * MEGABYTE
# A task carries the population and must fit in a message.
POPULATION_BYTES = 24 * MEGABYTE
# The server holds one round's evaluations in memory.
ROUND_BYTES = 1024 * MEGABYTE
PROBLEM_BYTES = 512 * MEGABYTE
PROBLEM_FILES = 10_000
ALGORITHM_BYTES = 4 * MEGABYTE  # a user's algorithm travels inside one message
PACKAGES = 200
REASON_CHARACTERS = 4_000
# On each PC: the files of problems, and the folders of one run's failed evaluations.
CACHE_BYTES = 2048 * MEGABYTE
ENVIRONMENT_BYTES = 5120 * MEGABYTE
KEPT_BYTES, KEPT_FOLDERS = 1024 * MEGABYTE, 1_000
# What a function writes beside the problem is sent back: from each slot, and from all.
WRITTEN_BYTES, WRITTEN_FILES = 5 * MEGABYTE, 100
ALL_WRITTEN_BYTES = 512 * MEGABYTE
# The `keep` files: of one design, and of all in the run folder.
DESIGN_BYTES, DESIGN_FILES = 256 * MEGABYTE, 1_000
FRONT_BYTES = 2048 * MEGABYTE
REUSED, REUSED_BYTES = 500_000, 256 * MEGABYTE


def require_between(what: str, value: float, lowest: float, highest: float) -> None:
    """Refuse a value outside these bounds. `what` begins the message."""
    if not lowest <= value <= highest:
        raise InputError(f"{what} must be between {lowest:,} and {highest:,}, not {value:,}.")
