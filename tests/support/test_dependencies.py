"""Every library that the package imports is declared."""

import re
import sys
import tomllib

# Where the name to install differs from the name to import.
DISTRIBUTIONS = {"charset_normalizer": "charset-normalizer", "distributed": "dask"}
IMPORT = re.compile(r"^ *(?:import (\w+)[\w.]*(?: as \w+)?$|from (\w+)[\w.]* import )", re.M)


def test_every_import_is_a_dependency_or_in_an_extra_for_users(root):
    project = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["project"]
    extras = (project["optional-dependencies"][name] for name in ("cluster", "global", "pypsa"))
    lines = [line for group in (project["dependencies"], *extras) for line in group]
    sources = (path.read_text("utf-8") for path in (root / "misnash_pyomo").rglob("*.py"))
    imported = {"".join(found) for text in sources for found in IMPORT.findall(text)}
    libraries = imported - sys.stdlib_module_names - {"misnash_pyomo"}
    declared = {re.match(r"[\w-]+", line)[0] for line in lines}
    assert {DISTRIBUTIONS.get(name, name) for name in libraries} == declared
