"""How far results differ between PCs: python benchmarks/pcs/differences.py [NAME ...].

Each kind of PC is a process whose environment makes the libraries take other code. OPENBLAS_FOLDER
names the folder with OpenBLAS's libblas.so.3, if it is not Debian's.
"""

import ctypes
import hashlib
import json
import logging
import math
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info

import paretolab as pl

ROOT = Path(__file__).parents[2]
PROBLEMS = {
    "CalculiX bar": "benchmarks/simulators/bar/problem.toml",
    "gmsh and CalculiX strap": "examples/plate/problem.toml",
    "ngspice filter": "examples/filter/problem.toml",
    "ngspice regulator": "examples/regulator/problem.toml",
    "nec2c antenna": "examples/antenna/problem.toml",
    "XFOIL airfoil": "benchmarks/simulators/airfoil/problem.toml",
    "Cantera ignition": "benchmarks/simulators/solvers.py:burner",
    "scipy BiCGSTAB": "benchmarks/simulators/solvers.py:cooling",
    "scipy BDF": "benchmarks/simulators/solvers.py:reactor",
}
EVALUATIONS, POPULATION, DESIGNS = 100, 20, 20

DEBIAN = "/usr/lib/x86_64-linux-gnu"
OPENBLAS = os.environ.get("OPENBLAS_FOLDER", f"{DEBIAN}/openblas-pthread")
FIRST_PC = {
    "LD_LIBRARY_PATH": OPENBLAS,
    "OPENBLAS_CORETYPE": "Haswell",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}
OTHER_PCS = {
    "again": {},
    "Prescott": {"OPENBLAS_CORETYPE": "Prescott"},
    "Sandybridge": {"OPENBLAS_CORETYPE": "Sandybridge"},
    "reference BLAS": {"LD_LIBRARY_PATH": f"{DEBIAN}/blas:{DEBIAN}/lapack"},
    "2 threads": {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"},
    "no FMA": {
        "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX2,-FMA",
        "NPY_DISABLE_CPU_FEATURES": "X86_V3",
    },
}


def arithmetic() -> dict[str, Any]:
    """What shows whether a setting has taken effect in this process."""
    matrix = np.random.default_rng(0).random((100, 100))
    product = np.empty_like(matrix)
    given, out = (each.ctypes.data_as(ctypes.c_void_p) for each in (matrix, product))
    by_rows, as_it_is, n = 101, 111, len(matrix)
    one, zero = ctypes.c_double(1), ctypes.c_double(0)
    multiply = ctypes.CDLL("libblas.so.3").cblas_dgemm
    multiply(by_rows, as_it_is, as_it_is, n, n, n, one, given, n, given, n, zero, out, n)
    results = {
        "the programs' BLAS": product,
        "numpy's BLAS": matrix @ matrix,
        "libm": [math.exp(each) + math.sin(each) for each in matrix.flat],
        "numpy's loops": np.exp(matrix.astype(np.float32)),
    }
    digests = {name: hashlib.sha256(np.array(each)).hexdigest() for name, each in results.items()}
    return digests | {"threads": max(pool["num_threads"] for pool in threadpool_info())}


def evaluate(problem: str, designs: list[dict[str, Any]] | None) -> dict[str, Any]:
    """These designs' objectives and constraints, or else some designs of a short run's front."""
    if designs is None:
        given = {"evaluations": EVALUATIONS, "population": POPULATION, "archive": DESIGNS}
        front = pl.optimize(problem, surrogate=False, **given)
        variables = [each.name for each in front.contents.spec.variables]
        designs = [{name: row[name] for name in variables} for row in front.rows]
        table = front.to_pandas()
    else:
        front = pl.sweep(problem, designs=designs)
        table = front.to_pandas("all")
    spec = front.contents.spec
    names = {each.name for each in spec.objectives}
    for each in spec.constraints:
        names |= set(spec.limits[each.name].names) if each.is_limit else {each.name}
    results = table[sorted(names - {each.name for each in spec.variables})]
    return {"designs": designs, "results": results.to_dict("list"), "arithmetic": arithmetic()}


def on_pc(changes: dict[str, str], problem: str, designs: object = None) -> dict[str, Any]:
    command = [sys.executable, __file__, "--evaluate", str(ROOT / problem)]
    environment = os.environ | FIRST_PC | changes
    given = json.dumps(designs).encode()
    return dict(json.loads(subprocess.check_output(command, input=given, env=environment)))


def largest_differences(first: dict[str, Any], other: dict[str, Any]) -> tuple[float, float, int]:
    """As shares of a result's range and of its value, and how many designs failed instead."""
    expected = np.array([*first["results"].values()], float)
    found = np.array([*other["results"].values()], float)
    failed = np.isnan(found).any(axis=0)
    difference = np.abs(found - expected)[:, ~failed]
    with np.errstate(divide="ignore", invalid="ignore"):
        of_range = difference / np.ptp(expected, axis=1, keepdims=True)
        of_value = difference / np.abs(expected[:, ~failed])
    differs = difference > 0
    return of_range[differs].max(initial=0), of_value[differs].max(initial=0), int(failed.sum())


def main() -> None:
    print("| problem | designs |", " | ".join(OTHER_PCS), "|")
    print("| --- " * (2 + len(OTHER_PCS)) + "|")
    effects = {}
    for name in sys.argv[1:] or PROBLEMS:
        first = on_pc({}, PROBLEMS[name])
        cells = [name, str(len(first["designs"]))]
        for pc, changes in OTHER_PCS.items():
            other = on_pc(changes, PROBLEMS[name], first["designs"])
            signs = other["arithmetic"].items()
            effects[pc] = [sign for sign, value in signs if value != first["arithmetic"][sign]]
            if changes and not effects[pc]:
                sys.exit(f"The setting {pc} has no effect on this machine.")
            of_range, of_value, failed = largest_differences(first, other)
            cell = f"{of_range:.1e} ({of_value:.1e})" if of_range else "0"
            cells.append(f"{cell}, {failed} failed" if failed else cell)
        print("|", " | ".join(cells), "|", flush=True)
    print()
    for pc, signs in effects.items():
        print(f"{pc} changes: {', '.join(signs) or 'nothing'}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--evaluate"]:
        logging.disable()  # the runs' advice would break up the table
        print(json.dumps(evaluate(sys.argv[2], json.load(sys.stdin))))
    else:
        main()
