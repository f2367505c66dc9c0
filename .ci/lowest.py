"""Print each direct dependency but torch, pinned to the lowest version that is allowed."""

import re
import sys
import tomllib
from pathlib import Path


def main() -> None:
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    for requirement in project["dependencies"]:
        bound = re.match(r"([\w.\[\]-]+)>=([\w.]+)", requirement)
        if bound is None:
            sys.exit(f"{requirement} states no lowest version: give it one with >=")
        if bound[1] != "torch":
            print(f"{bound[1]}=={bound[2]}")


if __name__ == "__main__":
    main()
