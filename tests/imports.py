"""Fails if the top-level modules of a crate import each other in a circle.

Run it from the root of the repository.
"""

import graphlib
import re
import sys
from pathlib import Path


def paths(tree):
    """The paths that one `use` names, each as a list of its parts."""
    prefixes = [[]]
    path = []
    for token in re.findall(r"\w+|[{},]", tree + ","):
        if token == "{":
            prefixes.append(prefixes[-1] + path)
        elif token not in ",}":
            path.append(token)
            continue
        elif path:
            yield prefixes[-1] + path
        if token == "}":
            prefixes.pop()
        path = []


def imports(source):
    """For each top-level module in `source`, the others that it names outside its tests."""
    root = (source / "lib.rs").read_text()
    graph = {module: set() for module in re.findall(r"^(?:pub )?mod (\w+);", root, re.MULTILINE)}
    home = {module: module for module in graph}
    for tree in re.findall(r"^(?:pub )?use ([^;]+);", root, re.MULTILINE):
        home.update(
            {
                path[-1]: path[0]
                for path in paths(tree)
                if path[0] in graph and path[-1] not in graph
            }
        )
    for file in source.rglob("*.rs"):
        module = file.relative_to(source).parts[0].removesuffix(".rs")
        if module not in graph or file.stem.endswith("tests"):
            continue
        code = re.sub(r"//.*", "", file.read_text().split("#[cfg(test)]\nmod tests {")[0])
        names = re.findall(r"\bcrate::(\w+)", code)
        for tree in re.findall(r"use crate::(\{[^;]+);", code):
            names += [path[0] for path in paths(tree)]
        graph[module] |= {home[name] for name in names if name in home} - {module}
    return graph


def main():
    sources = sorted(Path("crates").glob("*/src"))
    faults = [] if sources else ["there are no crates in this folder"]
    for source in sources:
        try:
            graphlib.TopologicalSorter(imports(source)).prepare()
        except graphlib.CycleError as error:
            faults.append(f"{source}: a circle of imports: {' -> '.join(reversed(error.args[1]))}")
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
