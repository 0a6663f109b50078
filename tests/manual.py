"""Checks the links of the manual, and runs the commands of its worked examples.

Usage: manual.py HAMFIT [--figures] [--moons FILE]

Each line of a `text` block must be among what the commands before it printed, with its first number
right to 1%. A picture whose title is "REPORT.html: TITLE" is that figure of that report. --figures
writes it anew.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
WORKED = [DOCS / "tutorial.md", DOCS / "analysis.md", *sorted((DOCS / "gallery").glob("*.md"))]
NUMBER = re.compile(r"(?<![\w^])\d+\.?\d*(?:e-?\d+)?")
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
LINK = re.compile(r'\]\(([^)\s]+)(?: "([^"]*)")?\)')


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text()))
    for link, _ in LINK.findall(prose):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if "://" not in link and (not target.exists() or anchor and anchor not in anchors(target)):
            yield f"{page.relative_to(ROOT)}: the link {link} leads nowhere"


def is_like(shown, printed):
    shapes = [NUMBER.sub("0", line).split() for line in (shown, printed)]
    firsts = [[float(text) for text in NUMBER.findall(line)[:1]] for line in (shown, printed)]
    return shapes[0] == shapes[1] and all(
        abs(a - b) <= 0.01 * a for a, b in zip(*firsts, strict=True)
    )


def run_page(page, folder, environment):
    """The faults of the worked examples on one page."""
    printed = []
    for language, body in BLOCK.findall(page.read_text()):
        if language == "text":
            missing = [
                line for line in body.splitlines() if not any(is_like(line, own) for own in printed)
            ]
            yield from (f"{page.name}: no command printed {line!r}" for line in missing)
            continue
        command = ["sh", "-ec", body] if language == "sh" else [sys.executable, "-c", body]
        done = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, text=True, check=False
        )
        printed += done.stdout.splitlines()
        if done.returncode:
            yield f"{page.name}: this failed:\n{body}{done.stderr}"


def draw_figures(page, folder, writes):
    for link, source in LINK.findall(page.read_text()):
        report, _, title = source.partition(": ")
        if not title:
            continue
        figures = re.findall(r"<svg.*?</svg>", (folder / report).read_text(), re.DOTALL)
        figure = next(own for own in figures if re.search(rf">\s*{re.escape(title)}\s*<", own))
        if writes:
            standalone = figure.replace("<svg", '<svg xmlns="http://www.w3.org/2000/svg"', 1)
            (page.parent / link).write_text(standalone + "\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hamfit", type=Path)
    parser.add_argument("--figures", action="store_true")
    parser.add_argument("--moons", type=Path, help="the file of the page on Jupiter")
    arguments = parser.parse_args()
    faults = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "bin").mkdir()
        places = {"data": ROOT / "data", "tests": ROOT / "tests", "bin/hamfit": arguments.hamfit}
        has_moons = arguments.moons is not None and arguments.moons.exists()
        for link, target in (
            places | ({"moons.csv": arguments.moons} if has_moons else {})
        ).items():
            (folder / link).symlink_to(target.resolve())
        environment = os.environ | {"PATH": f"{folder / 'bin'}{os.pathsep}{os.environ['PATH']}"}
        for page in WORKED:
            if page.stem == "jupiter" and not has_moons:
                print(f"{page.name} skipped: there is no file of the moons")
                continue
            faults += run_page(page, folder, environment)
            draw_figures(page, folder, arguments.figures)
    pages = [*ROOT.glob("*.md"), *DOCS.rglob("*.md"), ROOT / "data" / "README.md"]
    faults += [fault for page in pages for fault in broken_links(page)]
    contents = (DOCS / "SUMMARY.md").read_text()
    unlisted = [
        page for page in DOCS.rglob("*.md") if f"({page.relative_to(DOCS)})" not in contents
    ]
    faults += [f"{page.name} is not in SUMMARY.md" for page in unlisted if page.stem != "SUMMARY"]
    print(*faults, f"{len(pages)} pages, {len(faults)} faults", sep="\n")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
