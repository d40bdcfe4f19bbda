"""Print pip constraints that hold each dependency to exactly its lower bound."""

import re
import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    for requirement in project["project"]["dependencies"]:
        print("{}=={}".format(*re.match(r"([\w-]+)>=([\d.]+)", requirement).groups()))
