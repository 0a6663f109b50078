"""The library's messages name flags and commands. Here they come to name arguments and methods."""

import re

_SWITCHES = ["damping", "degrees", "seconds", "side-by-side", "trust-velocities", "resume", "force"]
_CHOICES = {
    "model": "formula|mlp",
    "optimizer": "gauss-newton|adam",
    "backend": "candle|fused",
    "decimal": "point|comma",
    "format": "python|sympy|latex|lammps",
}
_OTHERS = (
    "a angles batch box cutoff dates dt effort end epochs hidden hold input integrator iterations "
    "lead missing p parameter particles pivot pivot-at q seed sheet start swing threads time "
    "tolerance trajectory v velocity-factors window x"
).split()
_PHRASES = [
    (r"`hamfit show --json` lists", "the model's attributes list"),
    (r"`hamfit report`", "`report()`"),
    (r"`hamfit (inspect|fit)`", r"`hamfit.\1()`"),
    (r"proposes a command", "proposes the keywords"),
    (r"the flags that choose", "the keywords that choose"),
    (
        r"Run the same command with --resume",
        "Fit again, with `resume=True` if it had a `checkpoint`,",
    ),
    (r"Run the same command again", "Fit again"),
    (r"`([a-z_.]+) = (true|false)`(?: in a config)?", lambda m: f"`{m[1]}={m[2].title()}`"),
    (r"give --parameter ((?:[^=]+=VALUE,?)+)", r"give the keyword(s) \1"),
    (r"--particles ([23])\b(?! or)", r"`particles=\1`"),
    (r"add --angles ([^\s,;]+)", r'add `angles=["\1"]`'),
]


def _flag(names: str) -> str:
    """A flag stands by itself, not within a path or a name in backticks."""
    return rf"(?<![\w`/.-])--({names})(?![\w-])"


def in_python(text: str) -> str:
    """`text`, with Python's arguments in place of flags.

    >>> in_python("add --damping, or --model formula; check --pivot-at")
    'add `damping=True`, or `model="formula"`; check `pivot_at`'
    """
    for pattern, replacement in _PHRASES:
        text = re.sub(pattern, replacement, text)  # type: ignore[call-overload]
    for name, values in _CHOICES.items():
        text = re.sub(rf"{_flag(name)} ({values})\b", r'`\1="\2"`', text)
    text = re.sub(_flag("|".join(_SWITCHES)), lambda m: f"`{m[1].replace('-', '_')}=True`", text)
    others = _flag("|".join([*_OTHERS, *_CHOICES]))
    return re.sub(others, lambda m: f"`{m[1].replace('-', '_')}`", text)
