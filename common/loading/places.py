"""Where a value lies in a user's module, and how a script's change there is made again."""

import contextlib
import importlib
from typing import Any, NamedTuple

Step = str | tuple[str | int]  # an attribute's name, or an item's key in a tuple


class ModulePlace(NamedTuple):
    """The way to a value, such as `model.MESH["cells"]`."""

    module: str
    route: tuple[Step, ...] = ()

    def __str__(self) -> str:
        steps = (f".{step}" if isinstance(step, str) else f"[{step[0]!r}]" for step in self.route)
        return self.module + "".join(steps)

    @property
    def owner(self) -> "ModulePlace":
        """The place of what holds it."""
        return ModulePlace(self.module, self.route[:-1])

    def child(self, step: Step) -> "ModulePlace":
        """The place of one of its attributes or items."""
        return ModulePlace(self.module, (*self.route, step))

    def find(self) -> Any:
        """The value that lies there in this process."""
        value: Any = importlib.import_module(self.module)
        for step in self.route:
            if step == "__dict__":
                value = vars(value)
            else:
                value = vars(value)[step] if isinstance(step, str) else value[step[0]]
        return value


class Assignment(NamedTuple):
    """A value that the user's script had set."""

    place: ModulePlace
    value: Any

    def restore(self) -> None:
        """Set it again in this process."""
        owner = self.place.owner.find()
        step = self.place.route[-1]
        if not isinstance(step, str):
            owner[step[0]] = self.value
        elif isinstance(owner, type):
            setattr(owner, step, self.value)
        else:  # also if it is frozen
            vars(owner)[step] = self.value


class Deletion(NamedTuple):
    """A name or a key that the user's script had removed."""

    place: ModulePlace

    def restore(self) -> None:
        """Remove it in this process, if it is there."""
        owner = self.place.owner.find()
        step = self.place.route[-1]
        with contextlib.suppress(KeyError, AttributeError):
            if not isinstance(step, str):
                del owner[step[0]]
            elif isinstance(owner, type):
                delattr(owner, step)
            else:
                del vars(owner)[step]
