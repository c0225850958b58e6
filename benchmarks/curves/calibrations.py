"""Other people's models, to be fitted to readings. Only HYMOD comes with its own bounds."""

from collections.abc import Callable
from importlib.resources import files

import numpy as np
from forms import Calibration, Results, design_at
from networks import Network

from paretolab import Curve, Real
from paretolab.common.util.arrays import Floats


def hymod() -> Calibration:
    """SPOTPY's rainfall-runoff model, and four years of a small catchment's measured discharge."""
    from spotpy.examples.spot_setup_hymod_python import spot_setup

    setup = spot_setup()
    days = np.arange(len(setup.evaluation()))

    def simulate(capacity, spread, quick_share, slow_rate, quick_rate):
        discharge = setup.simulation([capacity, spread, quick_share, slow_rate, quick_rate])
        return {"discharge": Curve(days, discharge)}

    variables = {"capacity": Real(1, 500), "spread": Real(0.1, 2), "quick_share": Real(0.1, 0.99)}
    variables |= {"slow_rate": Real(0.001, 0.1), "quick_rate": Real(0.1, 0.99)}
    readings = {"discharge": Curve(days, setup.evaluation())}
    return Calibration(simulate=simulate, variables=variables, readings=readings)


def _nist(name: str, bounds: list[tuple[float, float]]) -> Calibration:
    """One of NIST's reference problems for nonlinear regression, as refnx ships them."""
    from refnx.analysis.tests.NISTModels import NIST_Models, ReadNistData

    model, data = NIST_Models[name][0], ReadNistData(name)
    variables = {f"b{n}": Real(*each) for n, each in enumerate(bounds, 1)}

    def simulate(**design):
        return {"response": Curve(data["x"], model(data["x"], [design[b] for b in variables]))}

    readings = {"response": Curve(data["x"], data["y"])}
    return Calibration(simulate=simulate, variables=variables, readings=readings)


def electron_mobility() -> Calibration:
    """Thurber's measurements, and a ratio of cubics that has poles in a part of the box."""
    numerator = [(500, 2000), (500, 2000), (200, 800), (20, 100)]
    return _nist("Thurber", [*numerator, (0.35, 1.5), (0.15, 0.6), (0.015, 0.075)])


def magnetisation() -> Calibration:
    """Bennett's measurements on a superconductor, and a power law whose terms nearly cancel."""
    return _nist("Bennett5", [(-3500, -1000), (30, 60), (0.75, 1.1)])


def two_peaks() -> Calibration:
    """Rust's generated data: two peaks on a decay. Each can move by several times its width."""
    decay, height, width = [(50, 200), (0.002, 0.03)], (20, 150), (5, 40)
    return _nist("Gauss2", [*decay, height, (30, 130), width, height, (130, 230), width])


def _reflectivity(file: str) -> Curve:
    """Measured neutron reflectivity from refnx: its logarithm, over the momentum transfer."""
    transfer, reflectivity = np.loadtxt(files("refnx.analysis") / "tests" / file).T[:2]
    return Curve(transfer, np.log10(reflectivity))


def _film(transfer: Floats, liquid: float, background: float, design: dict[str, float]) -> Curve:
    """The same by refnx, of a swollen film on oxidised silicon. Lengths are in ångström."""
    from refnx.reflect import reflectivity

    film = design["density"] + design["swelling"] * (liquid - design["density"])
    # Thickness, scattering length density, absorption and roughness.
    slabs = [
        [0, 2.07, 0, 0],
        [design["oxide"], 3.47, 0, 3],
        [design["thickness"], film, 0, design["inner_roughness"]],
        [0, liquid, 0, design["outer_roughness"]],
    ]
    found = reflectivity(transfer, np.array(slabs), design["scale"], background, threads=1)
    return Curve(transfer, np.log10(found))


HEAVY_WATER, LIGHT_WATER = 6.36, -0.56  # scattering length densities
BACKGROUND = Real(1e-7, 1e-4, log=True)
FILM = {
    "oxide": Real(5, 60),
    "thickness": Real(150, 330),
    "density": Real(0, 3),
    "inner_roughness": Real(1, 12),
    "outer_roughness": Real(1, 12),
    "scale": Real(0.7, 1.2),
}


def film_fringes() -> Calibration:
    """A polymer film under heavy water. Its sharp fringes move with its thickness."""
    measured = _reflectivity("c_PLP0011859_q.txt")

    def simulate(background, **design):
        # In one liquid, swelling cannot be told from density.
        return {"heavy": _film(measured.x, HEAVY_WATER, background, design | {"swelling": 0})}

    variables = FILM | {"background": BACKGROUND}
    return Calibration(simulate=simulate, variables=variables, readings={"heavy": measured})


def film_in_two_liquids() -> Calibration:
    """Another film, which was measured under heavy water and under light water."""
    readings = {"heavy": _reflectivity("e361r.txt"), "light": _reflectivity("e366r.txt")}

    def simulate(background, **design):
        return {
            "heavy": _film(readings["heavy"].x, HEAVY_WATER, background, design),
            "light": _film(readings["light"].x, LIGHT_WATER, background, design),
        }

    variables = FILM | {"swelling": Real(0, 0.5), "background": BACKGROUND}
    return Calibration(simulate=simulate, variables=variables, readings=readings)


def solar_spectrum() -> Calibration:
    """Bird's clear sky by pvlib, and the spectra of ASTM G173, which a finer model made."""
    from pvlib import spectrum

    standard = spectrum.get_reference_spectra().loc[300:4000]  # nm
    geometry = {"apparent_zenith": 48.19, "aoi": 11.19, "surface_tilt": 37, "relative_airmass": 1.5}

    def simulate(**atmosphere):
        # On day 94 the sun is at its mean distance.
        sky = spectrum.spectrl2(**geometry, **atmosphere, dayofyear=94)
        return {
            "direct": Curve(sky["wavelength"], sky["dni"].ravel()),
            "tilted": Curve(sky["wavelength"], sky["poa_global"].ravel()),
        }

    variables = {
        "ground_albedo": Real(0.05, 0.6),
        "surface_pressure": Real(70e3, 110e3),
        "precipitable_water": Real(0.2, 5, log=True),
        "ozone": Real(0.1, 0.6),
        "aerosol_turbidity_500nm": Real(0.01, 0.5, log=True),
        "alpha": Real(0.3, 2.5),
        "scattering_albedo_400nm": Real(0.6, 1),
        "aerosol_asymmetry_factor": Real(0.4, 0.85),
    }
    readings = {
        "direct": Curve(standard.index, standard["direct"]),
        "tilted": Curve(standard.index, standard["global"]),
    }
    return Calibration(simulate=simulate, variables=variables, readings=readings)


def _with_generated_readings(
    simulate: Callable[..., Results],
    variables: dict[str, Real],
    step: float,
    times: Floats | None = None,
) -> Calibration:
    """Each result is read from a hidden design of its own, with noise. Curves are read at `times`.

    The designs lie near each other, so the readings disagree a little and there is a front.
    """
    rng = np.random.default_rng(1)
    middle = rng.uniform(0.2, 0.8, len(variables))
    readings = {}
    for name in simulate(**design_at(variables, middle)):
        hidden = np.clip(rng.normal(middle, 0.1), 0.05, 0.95)
        result = simulate(**design_at(variables, hidden))[name]
        exact = result if times is None else np.interp(times, result.x, result.y)
        noisy = rng.normal(exact, 0.01 * exact.std())
        readings[name] = noisy if times is None else Curve(times, noisy)
    return Calibration(simulate=simulate, variables=variables, readings=readings, step=step)


def solar_cell() -> Calibration:
    """The five parameters of pvlib's single diode, and a cell's current over its voltage."""
    from pvlib import pvsystem

    volts = np.linspace(-0.2, 0.6, 33)

    def simulate(**cell):
        return {"current": Curve(volts, pvsystem.i_from_v(volts, **cell))}

    variables = {
        "photocurrent": Real(0.5, 1),
        "saturation_current": Real(1e-8, 1e-6, log=True),
        "resistance_series": Real(0.005, 0.2),
        "resistance_shunt": Real(2, 100, log=True),
        "nNsVth": Real(0.03, 0.05),
    }
    return _with_generated_readings(simulate, variables, 1e-6, volts)


def ignition() -> Calibration:
    """Factors on eight rates of Cantera's hydrogen mechanism. A sharp peak of HO2 moves with them.

    The curves have the integrator's own steps, which differ from design to design.
    """
    import cantera

    gas, end = cantera.Solution("h2o2.yaml", transport_model=None), 2e-4  # s
    equations = {
        "branching": "H + O2 <=> O + OH",
        "oxygen_attack": "H2 + O <=> H + OH",
        "hydroxyl_attack": "H2 + OH <=> H + H2O",
        "quenching_by_nitrogen": "H + O2 + N2 <=> HO2 + N2",
        "quenching_by_water": "H + O2 + H2O <=> HO2 + H2O",
        "initiation": "H + HO2 <=> H2 + O2",
        "reactivation": "H + HO2 <=> 2 OH",
        "recombination": "H + OH + M <=> H2O + M",
    }
    places = {name: gas.reaction_equations().index(each) for name, each in equations.items()}
    radical = gas.species_index("HO2")

    def simulate(**factors):
        for name, factor in factors.items():
            gas.set_multiplier(factor, places[name])
        gas.TPX = 1150, cantera.one_atm, "H2:2, O2:1, N2:3.76"
        network = cantera.ReactorNet([cantera.IdealGasConstPressureReactor(gas)])
        network.rtol, network.atol = 1e-7, 1e-14
        rows = [(0.0, gas.T, 0.0)]
        while network.time < end:
            rows.append((network.step(), gas.T, 1e6 * gas.X[radical]))
        times, temperature, ppm = np.transpose(rows)
        return {"temperature": Curve(times, temperature), "radical": Curve(times, ppm)}

    variables = dict.fromkeys(equations, Real(0.5, 2, log=True))
    return _with_generated_readings(simulate, variables, 1e-3, np.linspace(0, end, 101))


def pipe_roughness() -> Calibration:
    """The roughness of each size of pipe in EPANET's third example, whose pumps switch by level.

    The results are arrays: the hourly pressures at ten consumers, and those in the three tanks.
    """
    network = Network("Net3")
    # The few pipes above 30 inches only stand for the tanks' connections.
    sizes = [min(round(pipe.diameter / 0.0254), 30) for pipe in network.pipes.values()]
    gauges = network.consumers[::6]

    def simulate(**design):
        roughness = [design[f"roughness_{size}"] for size in sizes]
        pressures, _ = network.run("ROUGHNESS", roughness, gauges + network.tanks)
        at_gauges, in_tanks = np.hsplit(pressures, [len(gauges)])
        return {"gauges": at_gauges.ravel(), "tanks": in_tanks.ravel()}

    variables = {f"roughness_{size}": Real(70, 150) for size in sorted(set(sizes))}
    return _with_generated_readings(simulate, variables, 1e-3)
