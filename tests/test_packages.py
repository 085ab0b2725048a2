"""The zip passes the plugin repository's scanners, and the package installs and maps outside the checkout."""

import configparser
import importlib.metadata
import json
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from devtools.packaging import build_wheel, build_zip, shipped_files
from sites import ROOT, read


def python(*arguments, cwd):
    return subprocess.run([sys.executable, *map(str, arguments)], cwd=cwd, capture_output=True, text=True)


def test_the_zip_meets_the_repositorys_rules_and_passes_its_scanners(tmp_path):
    path = build_zip(tmp_path)
    with zipfile.ZipFile(path) as archive:
        archive.extractall(tmp_path)
        assert not [name for name in archive.namelist() if b"\0" in archive.read(name) or "/." in name]
    assert path.stat().st_size < 25e6
    metadata = configparser.ConfigParser()
    metadata.read(tmp_path / "landweave" / "metadata.txt")
    assert all(metadata["general"][key] for key in ("about", "author", "email", "tracker", "repository", "homepage"))
    for command in (
        (
            "bandit",
            "--quiet",
            "--recursive",
            "--skip",
            "B404",
        ),  # the repository's list lacks that, of importing subprocess
        ("flake8", "--isolated", "--max-line-length", "120", "--extend-ignore", "E203"),  # slices, as ruff formats them
    ):
        done = python("-m", *command, "landweave", cwd=tmp_path)
        assert done.returncode == 0, done.stdout
    found = python("-m", "detect_secrets", "scan", "--no-verify", "--all-files", "landweave", cwd=tmp_path)
    assert json.loads(found.stdout)["results"] == {}


def test_pip_is_told_that_affine_2_will_not_do():
    """It has no @, and rasterio accepts it."""
    required = map(Requirement, importlib.metadata.requires("landweave"))
    (affine,) = (each for each in required if each.name == "affine")
    assert "2.4.0" not in affine.specifier and importlib.metadata.version("affine") in affine.specifier


def git_url(folder):
    for file in (*shipped_files(), Path("pyproject.toml")):
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / file, folder / file)
    for command in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=Test", "-c", "user.email=test@example.org", "commit", "-m", "Copy"],
    ):
        subprocess.run(["git", *command], cwd=folder, capture_output=True, check=True)
    return f"git+{folder.as_uri()}"


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_maps_outside_the_checkout_without_torch(site, pixel_model, tmp_path, source):
    package = build_wheel(Path(sys.executable), tmp_path) if source == "wheel" else git_url(tmp_path / "any name")
    done = python("-m", "pip", "install", "--no-deps", "--target", "installed", package, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    installed = {
        file.relative_to(tmp_path / "installed" / "landweave")
        for file in (tmp_path / "installed" / "landweave").rglob("*")
    }
    assert set(shipped_files()) - installed == {Path("CHANGELOG.md"), Path("LICENSE"), Path("README.md")}
    # Without site, the checkout's own editable install is out of reach, and only the libraries are lent.
    (tmp_path / "run.py").write_text(
        f"import sys; sys.path[:0] = ['installed', {sysconfig.get_path('purelib')!r}]\n"
        "sys.modules.update(dict.fromkeys(['torch', 'sklearn', 'distributed']))\n"
        "from landweave.cli import main; sys.exit(main())"
    )
    done = python(
        "-S", "run.py", "classify", "--images", site.image, "--model", pixel_model, "--output", "m.tif", cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    assert (read(tmp_path / "m.tif")[0] == site.truth).all()


def test_the_zip_is_built_with_the_standard_library_alone(tmp_path):
    git_url(tmp_path)
    shutil.copytree(ROOT / "devtools", tmp_path / "devtools")
    shutil.copy(ROOT / "dev.py", tmp_path)
    done = python("-S", "dev.py", "package", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert zipfile.is_zipfile(done.stdout.strip())
    assert not (tmp_path / ".dev").exists()
