"""What a problem's block names, whether this environment has that, and where pip would look."""

import json
import os
import sys
import types

import pytest
from support.wheels import make_installed, make_wheel, script_block

import paretolab as pl
from paretolab.common.packages.imports import NamedImports
from paretolab.common.packages.index import as_pip_has_it
from paretolab.common.packages.requirements import declared_in, lacking
from paretolab.common.protocol.messages import Manifest
from paretolab.sources.packing import package_files, with_packages

STEEL = 'dependencies = ["lab-steel"]'
SOURCES = (STEEL, "[tool.uv.sources]")
COMMIT = "0123456789" * 4


def write(path, text=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def manifest_of(path):
    return with_packages(Manifest("file", path.name), [path], path.parent)


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A folder of installed packages, with a folder `stray` before it on the path."""
    monkeypatch.setattr(sys, "path", [str(tmp_path / "stray"), str(tmp_path / "site"), *sys.path])
    return tmp_path / "site"


@pytest.mark.parametrize(
    "text",
    [
        '# /// script\n\n# dependencies = ["lab-steel"]\n  \n# ///\n',
        '# /// script\n# dependencies = [\n#\t"lab-steel",\n#]\n# ///',
        '#/// script\n\t# dependencies = ["lab-steel"]\n#///\n',
        '"""A study.\n# /// script\n# dependencies = ["lab-steel"]\n# ///\n"""',
        script_block(STEEL) + f'OTHER = """\n{script_block("dependencies = [1]")}"""',
        script_block(STEEL, "[tool.ruff]", "fix = true", "[tool.uv]", "native-tls = true"),
        script_block(*SOURCES, 'paretolab = { path = "..", editable = true }'),
    ],
)
def test_an_untidy_block_is_read(tmp_path, text):
    assert declared_in(write(tmp_path / "model.py", text)) == ["lab-steel"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"# /// script\n# {STEEL}\nimport os\n# ///\n", "line 1 is not closed"),
        (script_block(STEEL) * 2, "Line 4 opens a second"),
        ("\n\n" + script_block(STEEL, "oops"), "not TOML.*line 5"),
        (script_block('dependency = ["a"]'), "Did you mean 'dependencies'"),
        (script_block("dependencies = [\"a; os_name ~= 'nt'\"]"), "marker .* cannot be evaluated"),
        (script_block("dependencies = [\"a; 'x' == 'y'\"]"), "marker .* cannot be evaluated"),
        (script_block('dependencies = ["a @ http://[x"]'), "does not name a package"),
        (script_block("requires-python = 3.11"), "names no versions"),
        (script_block('requires-python = "3.11"'), "names no versions"),
        (script_block('requires-python = "<3.9"'), "needs Python <3.9, and this is Python 3"),
        (script_block(STEEL, "tool = 1"), "must be a table"),
        (script_block(STEEL, "[[tool.uv.index]]", 'url = "x"'), r"\[\[tool.uv.index\]\]"),
        (script_block(STEEL, "[tool.uv]", 'exclude-newer = "2024-01-01"'), "`exclude-newer`"),
        (script_block(*SOURCES, 'lab_steel = { index = "ours" }'), "index of lab-steel in"),
        (script_block(*SOURCES, "lab_steel = { workspace = true }"), "workspace"),
        (script_block(*SOURCES, 'lab_steel = { url = "a", git = "b" }'), "exactly one"),
        (script_block(*SOURCES, 'lab_steel = { url = "a", marker = "b" }'), "Cannot follow"),
        (script_block(*SOURCES, 'lab_steel = { path = "." }'), "is a folder"),
        (script_block(*SOURCES, 'lab_steel = { path = "a.whl" }'), "a.whl, does not exist"),
    ],
)
def test_what_cannot_be_followed_is_refused_in_one_line(tmp_path, text, message):
    with pytest.raises(pl.InputError, match=message) as refusal:
        pl.optimize(write(tmp_path / "model.py", text))
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("source", "direct", "can_change"),
    [
        ('{ url = "https://h/a.whl" }', "https://h/a.whl", True),
        ('{ url = "https://h/a.whl#sha256=00" }', "https://h/a.whl#sha256=00", False),
        (
            '{ git = "ssh://h/r", tag = "v", subdirectory = "s" }',
            "git+ssh://h/r@v#subdirectory=s",
            True,
        ),
        (f'{{ git = "https://h/r", rev = "{COMMIT}" }}', f"git+https://h/r@{COMMIT}", False),
        (
            """[{ url = "https://h/a", marker = "os_name == 'nt'" }]""",
            'https://h/a ; os_name == "nt"',
            True,
        ),
    ],
)
def test_a_source_becomes_a_url(tmp_path, source, direct, can_change):
    path = write(tmp_path / "model.py", script_block(*SOURCES, f"Lab_Steel = {source}"))
    named, from_source = manifest_of(path).requires
    assert (named, from_source.partition("@ ")[2]) == ("lab-steel", direct)
    assert (manifest_of(path).fetch_id != manifest_of(path).fetch_id) == can_change


def test_a_named_file_travels_however_its_path_is_written(tmp_path):
    wheel = make_wheel(tmp_path / "our lib", "lab_steel", "1.0", "")
    for url in (wheel.as_uri(), f"../our%20lib/{wheel.name}", f"file:../our%20lib/{wheel.name}"):
        path = write(tmp_path / "study/model.py", script_block(f'dependencies = ["a @ {url}"]'))
        manifest = manifest_of(path)
        assert manifest.requires[0].endswith(f"@ file:../our%20lib/{wheel.name}")
        assert package_files(manifest, path.parent) == {wheel}


@pytest.mark.parametrize(
    ("name", "version", "code", "is_lacking"),
    [
        ("lab_steel", "1.0", "ours", False),
        ("lab_steel", "1.0", "patched", True),
        ("lab_steel", "0.9", "ours", True),
        ("lab_steel", "3.0", "not asked for", False),
        ("lab_units", "1.0", "patched", True),
        ("lab_units", "2.0", "any will do", False),
        ("lab_other", "1.0", "not needed", False),
    ],
)
def test_a_wheel_counts_unless_the_pc_has_that_build(site, name, version, code, is_lacking):
    make_installed(site, "lab_steel", "1.0", "ours", ["lab_units"])
    make_installed(site, "lab_units", "1.0", "ours")
    make_installed(site, "lab_other", "1.0", "ours")
    make_wheel(site.parent / "wheels", name, version, code, ["lab_units"] * (name == "lab_steel"))
    assert bool(lacking(["lab-steel<3"], site.parent)) == is_lacking


def test_a_wheel_for_another_system_does_not_count(site):
    make_installed(site, "lab_steel", "1.0", "ours")
    wheel = make_wheel(site.parent / "wheels", "lab_steel", "1.0", "other")
    wheel.rename(wheel.with_name("lab_steel-1.0-cp27-none-win32.whl"))
    assert not lacking(["lab-steel"], site.parent)


def test_a_url_is_met_only_by_what_came_from_it(site):
    make_installed(site, "lab_steel", "1.0", "")
    wanted = [f"lab-steel @ git+https://h/r@{revision}" for revision in ("v1", COMMIT, "v2")]
    assert lacking(wanted) == wanted
    vcs = {"vcs": "git", "requested_revision": "v1", "commit_id": COMMIT}
    origin = json.dumps({"url": "https://h/r", "vcs_info": vcs})
    write(site / "lab_steel-1.0.dist-info/direct_url.json", origin)
    assert lacking(wanted) == wanted[2:]


def test_an_odd_or_doubtful_version_meets_no_pin(site):
    make_installed(site, "lab_odd", "0.2debian1", "")
    make_installed(site, "lab_twice", "1.0", "")
    make_installed(site, "lab_twice", "2.0", "")
    pins = ["lab-odd>=0.1", "lab-twice==1.0", "lab-twice==2.0"]
    assert lacking(["lab-odd", "lab-twice", *pins]) == pins


@pytest.mark.parametrize(
    ("module", "stray", "is_hidden"),
    [
        ("steel.py", "steel.py", True),
        ("steel.py", "steel/__init__.py", True),
        ("steel/__init__.py", "steel.py", True),
        ("steel/__init__.py", "steel/data.py", False),
        ("lab/steel/__init__.py", "lab/steel.py", True),
        ("lab/steel/__init__.py", "lab/__init__.py", True),
        ("lab/steel/__init__.py", "lab/wood.py", False),
        ("tests/__init__.py", "tests/__init__.py", False),
    ],
)
def test_a_stray_module_is_noticed_if_python_would_import_it(site, module, stray, is_hidden):
    make_installed(site, "lab_steel", "1.0", "ours", module=module)
    write(site.parent / "stray" / stray, "stray")
    imports = NamedImports(["lab-steel"], site.parent / "study")
    try:
        imports.verify()
        reason = ""
    except pl.InputError as error:
        reason = str(error)
    assert ("and not the package lab_steel 1.0" in reason) == is_hidden


def test_an_imported_module_is_judged_by_its_file_unless_it_poses_as_another(site, monkeypatch):
    make_installed(site, "lab_steel", "1.0", "ours")
    monkeypatch.setitem(sys.modules, "lab_steel", json)
    NamedImports(["lab-steel"], site.parent / "study").verify()
    earlier = types.ModuleType("lab_steel")
    earlier.__file__ = str(write(site.parent / "earlier/lab_steel.py", "other"))
    monkeypatch.setitem(sys.modules, "lab_steel", earlier)
    with pytest.raises(pl.InputError, match="has already imported lab_steel from"):
        NamedImports(["lab-steel"], site.parent / "study").verify()


def test_a_true_copy_of_an_editable_package_will_do(site):
    make_installed(site, "lab_steel", "1.0", "", module="lab_steel.pth")
    origin = {"url": (site.parent / "project").as_uri(), "dir_info": {"editable": True}}
    write(site / "lab_steel-1.0.dist-info/direct_url.json", json.dumps(origin))
    for folder in ("project/src", "stray"):
        write(site.parent / folder / "lab_steel/__init__.py")
        part = write(site.parent / folder / "lab_steel/part.py", "ours")
    NamedImports(["lab-steel"], site.parent / "stray").verify()
    write(part, "changed")
    with pytest.raises(pl.InputError, match="gives lab_steel beside the problem"):
        NamedImports(["lab-steel"], site.parent / "stray").verify()


@pytest.fixture
def no_settings(tmp_path, monkeypatch):
    for name in [*os.environ]:
        if name.startswith(("PIP_", "UV_")) or name.endswith("CA_BUNDLE"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in ("XDG_CONFIG_DIRS", "XDG_CONFIG_HOME"):
        monkeypatch.setenv(name, str(tmp_path / name))


@pytest.mark.skipif(sys.platform != "linux", reason="pip's files are elsewhere")
def test_pips_files_override_each_other_in_pips_order(tmp_path, monkeypatch, no_settings):
    monkeypatch.setattr(sys, "prefix", str(tmp_path / "venv"))
    for folder in ("XDG_CONFIG_DIRS/pip", ".pip", "XDG_CONFIG_HOME/pip", "venv"):
        write(tmp_path / folder / "pip.conf", f"[global]\nindex_url = https://h/{folder}")
        assert as_pip_has_it()[1]["UV_DEFAULT_INDEX"] == f"https://h/{folder}"
    write(tmp_path / ".pip/pip.conf", "[install]\nindex-url = https://h/install")
    assert as_pip_has_it()[1]["UV_DEFAULT_INDEX"] == "https://h/install"
    monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)
    assert as_pip_has_it() == ([], {})
    monkeypatch.setenv("PIP_CONFIG_FILE", str(write(tmp_path / "broken", "index-url")))
    with pytest.raises(pl.InputError, match="broken cannot be read"):
        as_pip_has_it()


def test_pips_settings_are_put_in_uvs_words(tmp_path, monkeypatch, no_settings):
    settings = {
        "CONFIG_FILE": os.devnull,
        "TRUSTED_HOST": "a\nb:8443",
        "PROXY": "http://p:3128",
        "DEFAULT_TIMEOUT": "90.5",
        "FIND_LINKS": "here gone",
        "CLIENT_CERT": "~/me.pem",
        "ONLY_BINARY": ":all:",
    }
    for name, value in settings.items():
        monkeypatch.setenv(f"PIP_{name}", value)
    monkeypatch.chdir(write(tmp_path / "here/file").parents[1])
    options, variables = as_pip_has_it()
    assert options == ["--only-binary=:all:"]
    assert variables == {
        "UV_INSECURE_HOST": "a b:8443",
        "HTTP_PROXY": "http://p:3128",
        "HTTPS_PROXY": "http://p:3128",
        "UV_HTTP_TIMEOUT": "91",
        "UV_FIND_LINKS": str(tmp_path / "here"),
        "SSL_CLIENT_CERT": str(tmp_path / "me.pem"),
    }
