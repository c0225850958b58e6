"""Makes small packages, so that the tests need no index."""

import zipfile


def make_wheel(folder, name, version, code, requires=(), script=None, module=None):
    """`module` is the path of its one Python file."""
    folder.mkdir(parents=True, exist_ok=True)
    about = f"{name}-{version}.dist-info"
    lines = ["Metadata-Version: 2.1", f"Name: {name}", f"Version: {version}"]
    files = {
        module or f"{name}.py": code,
        f"{about}/METADATA": "\n".join(lines + [f"Requires-Dist: {each}" for each in requires]),
        f"{about}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any",
    }
    if script:
        files[f"{about}/entry_points.txt"] = f"[console_scripts]\n{script} = {name}:main"
    files[f"{about}/RECORD"] = "\n".join(f"{file},," for file in [*files, f"{about}/RECORD"])
    path = folder / f"{name}-{version}-py3-none-any.whl"
    with zipfile.ZipFile(path, "w") as wheel:
        for file, text in files.items():
            wheel.writestr(file, text + "\n")
    return path


def make_installed(folder, *arguments, **options):
    """As `make_wheel`, but the package is installed in the folder."""
    path = make_wheel(folder, *arguments, **options)
    with zipfile.ZipFile(path) as wheel:
        wheel.extractall(folder)
    path.unlink()


def script_block(*lines):
    return "".join(f"# {line}\n" for line in ("/// script", *lines, "///"))


def problem_needing(requirement, package):
    """Its first objective is the package's `VALUE`."""
    return f"""\
# /// script
# requires-python = ">=3.11"
# dependencies = [
#     "paretolab",
#     "{requirement}",
# ]
# ///
import paretolab as pl

def function(x):
    import {package}
    return {package}.VALUE, x[0]

problem = pl.Problem(function, bounds=([0], [1]), objectives=2)
"""
