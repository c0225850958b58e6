"""How the files that a problem's `keep` names are known on both sides of the network."""

import hashlib

from paretolab.common.util.arrays import Floats


def key_of(design: Floats, id: int, noisy: bool, case: int = 0) -> str:
    """By the design, since one answered from memory has the files of its first evaluation."""
    which = f"{id if noisy else ''}{f'/{case}' if case else ''}"
    return hashlib.sha256(design.tobytes() + which.encode()).hexdigest()
