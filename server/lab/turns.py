"""A run's loads on a PC, and the turn that repays them.

While its turn lasts, no other run's load may take the place of its processes. So however many runs
there are, loading takes a bounded share of a PC's time. A run that needs no load may still take
the slots.
"""

from paretolab.server.lab.shares import DECLINED_SECONDS, LONGER_TRY, Holding, book

TURN_LOADS = 15  # a turn lasts this many times as long as its load took
LONGEST_TURN_SECONDS = 900.0  # since a first load may have had to install packages
LONGEST_LOAD_SECONDS = 1800.0  # for which one has a slot. It may go on in memory that is spare


def may_load(holding: Holding) -> bool:
    """Whether the run may begin a load there. A user gets one at a time that may never end."""
    run = holding.run
    pc = holding.pc
    if not run.is_short:
        return False
    of_user = (each.run for each in pc.holdings.values() if each.run.user is run.user)
    if run.is_slow_to_load and any(each.is_slow_to_load and each.loads for each in of_user):
        return False
    # Or the first to be ready on a PC would begin a turn in all its slots.
    has_its_part = holding.slots >= pc.report.slots / len(pc.holdings)
    return not (has_its_part and any(each.arriving_seconds > 0 for each in pc.holdings.values()))


def begin_load(holding: Holding, now: float) -> None:
    """Have the PC load the problem in one more process."""
    present = max(holding.loaded, holding.permits)
    holding.kept = max(present, holding.kept if holding.loads else 0) + 1
    holding.load_began = now
    holding.load_patience = holding.run.load_patience
    book(holding, holding.permits, holding.loads + 1)


def take_ended_loads(holding: Holding, now: float) -> int:
    """How many loads have ended since the last call. The turn begins with them."""
    left = min(holding.loads, max(0, holding.kept - holding.loaded))
    ended = holding.loads - left
    if ended:
        book(holding, holding.permits, left)
        holding.load_seconds = now - holding.load_began
        holding.turn_ends = now + min(TURN_LOADS * holding.load_seconds, LONGEST_TURN_SECONDS)
        holding.unused_seconds = 0.0
        # Only a load that is given up counts as use, or a run would pay for taking an idle slot.
        for account in (holding.run.user, holding.run.own):
            account.use -= ended * holding.cores * holding.load_seconds
    return ended


def give_up_overlong_loads(holding: Holding, now: float) -> bool:
    """Free the slots of loads that may never end, and say whether there were any."""
    run = holding.run
    if not holding.loads or now - holding.load_began <= holding.load_patience:
        return False
    run.is_slow_to_load = True
    longer = min(LONGER_TRY * holding.load_patience, LONGEST_LOAD_SECONDS)
    run.load_patience = max(run.load_patience, longer)
    end_turn(holding)
    return True


def pass_turn(holding: Holding, now: float, seconds: float) -> None:
    """A turn keeps a process that the run has no use for only as long as it takes to load one."""
    if holding.loads:
        return
    has_declined = now < holding.declined_at + 2 * (DECLINED_SECONDS + seconds)
    is_wanted = holding.run.is_short and holding.is_usable(now) and not has_declined
    is_used = is_wanted or holding.permits >= holding.kept
    holding.unused_seconds = 0.0 if is_used else holding.unused_seconds + seconds
    if now > holding.turn_ends:
        holding.kept = 0
    elif holding.unused_seconds > holding.load_seconds:
        holding.kept = holding.permits


def end_turn(holding: Holding) -> None:
    """Give up the run's loads there, and keep nothing for it."""
    holding.kept = 0
    book(holding, holding.permits, 0)
