import tomllib
from pathlib import Path

from ruamel.yaml import YAML

ROOT = Path(__file__).parent.parent
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text())


def test_the_conda_environment_agrees_with_the_package():
    project = SETTINGS["project"]
    expected = [f"python{project['requires-python']}", *project["dependencies"], "pip"]
    assert YAML(typ="safe").load(ROOT / "environment.yml")["dependencies"][:-1] == expected


def test_every_package_goes_into_the_wheel():
    setuptools = SETTINGS["tool"]["setuptools"]
    found = {
        ".".join([name, *file.parent.relative_to(ROOT / folder).parts])
        for name, folder in setuptools["package-dir"].items()
        for file in (ROOT / folder).rglob("*.py")
    }
    assert found == set(setuptools["packages"])
