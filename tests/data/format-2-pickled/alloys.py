DENSITY = {"steel": 1.0, "titanium": 0.58}
