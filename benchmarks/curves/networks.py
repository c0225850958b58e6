"""EPANET's example networks, as WNTR ships and solves them. Units are feet, inches and psi."""

import logging
import os

import numpy as np

from paretolab.common.util.arrays import Floats

HOUR, DAY = 3600, 86400  # s


class Network:
    """One of the examples. `pipes` has WNTR's pipes by name, which are in SI units."""

    def __init__(self, name: str) -> None:
        import wntr

        # EPANET warns of negative pressures, which here only break a limit.
        logging.getLogger("wntr").setLevel(logging.ERROR)
        self._file = wntr.library.model_library.get_filepath(name)
        model = wntr.network.WaterNetworkModel(self._file)
        self.pipes = dict(model.pipes())
        self.tanks = model.tank_name_list
        self.consumers = [name for name, junction in model.junctions() if junction.base_demand > 0]

    def run(self, quantity: str, values: Floats, nodes: list[str]) -> tuple[Floats, Floats]:
        """Set each pipe's "DIAMETER" or "ROUGHNESS", and simulate a day.

        Returns the pressures at `nodes` and the speeds in the pipes, with a row for each hour.
        """
        from wntr.epanet.toolkit import ENepanet
        from wntr.epanet.util import EN

        epanet = ENepanet()
        epanet.ENopen(self._file, os.devnull, "")
        links = [epanet.ENgetlinkindex(name) for name in self.pipes]
        places = [epanet.ENgetnodeindex(name) for name in nodes]
        for link, value in zip(links, values, strict=True):
            epanet.ENsetlinkvalue(link, EN[quantity], value)
        epanet.ENsettimeparam(EN.DURATION, DAY)
        epanet.ENopenH()
        epanet.ENinitH(0)
        pressures, speeds = [], []
        while True:
            # EPANET adds steps between the hours, when a pump switches or a tank is full.
            if epanet.ENrunH() % HOUR == 0:
                pressures.append([epanet.ENgetnodevalue(place, EN.PRESSURE) for place in places])
                speeds.append([epanet.ENgetlinkvalue(link, EN.VELOCITY) for link in links])
            if epanet.ENnextH() == 0:
                break
        epanet.ENcloseH()
        epanet.ENclose()
        return np.array(pressures), np.array(speeds)
