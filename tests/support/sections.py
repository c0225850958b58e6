"""Makes reports of the kinds of sections that simulators write, with known values."""

import random
import re
from dataclasses import dataclass, field

SUBJECTS = ["Inlet", "Outlet", "Basin", "Pump", "Valve", "Girder", "Anchor", "Duct", "Rotor"]
NAMES = ["Peak", "Swing", "Drift", "Slack", "Reach"]
UNITS = {"kN": 1000, "N": 1, "MN": 1e6}
MESSAGES = ["mesh refined", "Writing a checkpoint", "12 cells were split", "step cut to 0.5"]
WARNINGS = ["WARNING: 3 elements are thin", " *** Warning 7: the step was halved"]


@dataclass
class Section:
    """Its lines, and what an entry needs in order to read one of its columns."""

    marker: str
    above: list[str]
    rows: list[str]
    below: list[str]
    number: int = 0  # of the column
    name: str = ""  # of the column, if one line has a name for each
    values: list[float] = field(default_factory=list)
    newtons: float | None = None  # for each of the column's units, if it states one
    in_its_place: str = ""  # the sentence that an empty section has
    others: list[str] = field(default_factory=list)  # lines among the rows that are none

    @property
    def lines(self):
        return [*self.above, *self.rows, *self.below]

    def explicit_entry(self):
        """The entry that leaves nothing to be inferred."""
        skipped = {line.strip() for line in [*self.above, *self.others]} - {""}
        end = self.below[0].strip() if self.below else None
        return {
            "after": self.marker,
            "column": self.number,
            "skip": "|".join(rf"^\s*{re.escape(line)}$" for line in sorted(skipped)),
            "until": r"\Z" if end is None else rf"^\s*{re.escape(end)}$",
        }


class Writer:
    """Each method writes one kind of section about a subject, with its own random numbers."""

    def __init__(self, rng: random.Random, subject: str):
        self.rng, self.subject = rng, subject
        self.names = rng.sample(NAMES, rng.randint(2, 4))
        self.place = rng.randrange(len(self.names))
        self.name = self.names[self.place]
        self.count = rng.choice([1, 2, 3, 6])
        self.table = [
            [rng.randint(-9999, 9999) / 100 for _ in self.names] for _ in range(self.count)
        ]
        self.values = [row[self.place] for row in self.table]
        self.unit = rng.choice(list(UNITS))

    def _keys(self, kind):
        start = self.rng.randint(1, 40)
        numbers = [str(start + step) for step in range(self.count)]
        labels = ["north", "W4", "south", "east", "J12", "west"][: self.count]
        if kind == "mixed":
            return [self.rng.choice(pair) for pair in zip(numbers, labels, strict=True)]
        return labels if kind == "labels" else numbers

    def _rows(self, keys, layout, before=""):
        return [
            f"  {key:<10}{before}" + "".join(format(value, layout) for value in row)
            for key, row in zip(keys, self.table, strict=True)
        ]

    def _names(self, names, width):
        return "".join(f"{name:>{width}}" for name in names)

    def _section(self, marker, above, rows, below, before=1, **more):
        return Section(
            marker, above, rows, below, before + 1 + self.place, **more, values=self.values
        )

    def drainage(self):
        """A framed title, a heading of several lines that ends in units, and names of any kind."""
        title = f"{self.subject} Loading Summary"
        above = ["  " + "*" * len(title), "  " + title, "  " + "*" * len(title), ""]
        if self.rng.random() < 0.25:
            sentence = self.rng.choice(["No part was overloaded.", "All parts stayed dry."])
            return Section(title, [*above, "  " + sentence], [], ["", ""], 3, in_its_place=sentence)
        rule = "  " + "-" * 60
        units = self._names([self.unit] * len(self.names), 10)
        above += [
            rule,
            " " * 18 + self._names(self.names, 10),
            f"  {'Part':<10}Kind  {units}",
            rule,
        ]
        rows = self._rows(
            self._keys(self.rng.choice(["numbers", "labels", "mixed"])), "10.2f", "PIPE  "
        )
        return self._section(title, above, rows, ["", ""], 2, newtons=UNITS[self.unit])

    def finite_elements(self):
        """A title in lower case, and no heading."""
        marker = f"{self.subject.lower()} reactions"
        above = ["", f" {marker} (rx,ry,rz) for set EDGE and time  0.1000000E+01", ""]
        if self.rng.random() < 0.2:  # which shows only if a title of the same kind follows
            other = " strains (exx,eyy) for set EDGE and time  0.1000000E+01"
            return Section(marker, above, [], ["", other, "", "  7   1.5E-03  2.5E-03", ""], 2)
        return self._section(marker, above, self._rows(self._keys("numbers"), "14.6E"), [""])

    def listing(self):
        """A title in spaced capitals, and pages that repeat it under a header."""
        title = "   ".join(" ".join(word) for word in (self.subject.upper(), "TABLE"))
        above = [f"{title:^70}", "", "  POINT     TYPE" + self._names(self.names, 15)]
        rows = self._rows(self._keys("numbers"), "15.6E", "   G")
        header = "1    TEST FRAME          JUNE   4, 2031   RELEASE 9/2/30   PAGE    "
        others = []
        if self.count > 2:
            others = [header + "7", *above]
            rows[2:2] = others
        return self._section(
            title, above, rows, [header + "8", ""], 2, name=self.name, others=others
        )

    def dynamics(self):
        """Two runs under one heading, of which the second begins at the first one's last step."""
        heading = f"  {self.subject}Step" + self._names(self.names, 12)
        footer = "Wall time of 0.52 on 2 cores for 100 steps with 640 atoms"
        first = [f"  {step:<10}" + f"{1.5:12.4f}" * len(self.names) for step in (0, 50, 100)]
        above = [heading, *first, footer, "", "advance 100", heading]
        rows = self._rows([str(100 + 50 * step) for step in range(self.count)], "12.4f")
        return self._section(f"{self.subject}Step", above, rows, [footer, ""], name=self.name)

    def spreadsheet(self):
        """CSV under a title, with an empty first cell and labels of several words."""
        title = f"{self.subject} totals by use"
        heading = ",," + ",".join(f"{name} [{self.unit}]" for name in self.names)
        labels = ["Fans", "Hot water", "Lifts", "Outdoor lights", "Ovens", "Cold rooms"]
        rows = [
            ",".join(["", label, *map(str, row)])
            for label, row in zip(labels, self.table, strict=False)
        ]
        more = {"name": self.name, "newtons": UNITS[self.unit]}
        return self._section(title, [title, "", heading], rows, ["", ""], 2, **more)

    def iterations(self):
        """A solver's log, which messages may interrupt."""
        title = f"Solving for the {self.subject.lower()}"
        rows = self._rows(self._keys("numbers"), "12.4e")
        others = self.rng.sample(MESSAGES + WARNINGS * 2, self.rng.choice([0, 0, 1]))
        if self.count > 1:
            rows[1:1] = others
        above = [title, "  iter      " + self._names(self.names, 12)]
        below = self.rng.choice([[""], ["Converged.", ""], ["", "Time taken: 3.5 s", ""]])
        return self._section(title, above, rows, below, name=self.name, others=others)

    def script(self):
        """An underlined title, a remark that may state the unit, and perhaps a total."""
        title = f"{self.subject} results"
        above, more = [title, "=" * len(title)], {"name": self.name}
        if self.rng.random() < 0.2:
            return Section(title, [*above, "(none)"], [], [""], 2, in_its_place="(none)")
        if self.rng.random() < 0.4:
            above.append(f"All forces are in {self.unit}.")
            more["newtons"] = UNITS[self.unit]
        above += ["", "  case      " + self._names(self.names, 9)]
        rows = self._rows(self._keys(self.rng.choice(["numbers", "labels", "mixed"])), "9.2f")
        total = "  Total     " + "".join(
            f"{sum(each):9.2f}" for each in zip(*self.table, strict=True)
        )
        return self._section(title, above, rows, self.rng.choice([[""], [total, ""]]), **more)

    def commented(self):
        """A data file whose head is made of comments."""
        marker = f"# Probe at the {self.subject.lower()}"
        heading = "# Time\t" + "\t".join(f"{name} ({self.unit})" for name in self.names)
        rows = ["\t".join(map(str, [step / 4, *row])) for step, row in enumerate(self.table)]
        more = {"name": self.name, "newtons": UNITS[self.unit]}
        return self._section(marker, [marker, "# Faces : 40", heading], rows, [""], **more)

    def boxed(self):
        """Bars between the cells."""
        title = f"## {self.subject} check"
        heading = "| part | " + " | ".join(self.names) + " |"
        rows = [
            f"| {key} | " + " | ".join(map(str, row)) + " |"
            for key, row in zip(self._keys("labels"), self.table, strict=True)
        ]
        above = [title, "", heading, "|---" * (len(self.names) + 1) + "|"]
        return self._section(title, above, rows, [""], name=self.name)


KINDS = [name for name in vars(Writer) if not name.startswith("_")]


def report(rng: random.Random) -> tuple[str, list[Section]]:
    """A text of several sections. Half of the reports keep to one kind, as a program does."""
    kinds = KINDS if rng.random() < 0.5 else [rng.choice(KINDS)]
    subjects = rng.sample(SUBJECTS, rng.randint(2, 4))
    sections = [getattr(Writer(rng, subject), rng.choice(kinds))() for subject in subjects]
    if sections[-1].rows and rng.random() < 0.3:
        sections[-1].below = []
    return "".join(f"{line}\n" for each in sections for line in each.lines), sections
