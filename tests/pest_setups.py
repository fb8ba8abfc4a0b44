"""A small PEST set-up, and the means to vary and to damage it."""

import random
import sys
from pathlib import Path

# y = a + b t + (c + d) t^2, at t = 1 to 4. It does not use `idle`.
MODEL = """\
a, b, c, d, idle = map(float, open("model.in").read().split())
with open("model.out", "w") as out:
    for t in (1, 2, 3, 4):
        print(f"y({t}) = {a + b * t + (c + d) * t * t:.6f}", file=out)
"""
TEMPLATE = "ptf ~\n~a         ~ ~b         ~\n~c         ~ ~d         ~ ~idle      ~\n"
INSTRUCTIONS = "pif @\n@y(1) =@ !y1!\nl1 w w !y2!\nl1 (y3)8:9\nl1 [y4]7:30\n"
COMMAND = f"{sys.executable} -S model.py"
CONTROL = f"""\
pcf
* control data
restart estimation
5 4 1 0 2
1 1 single point
10.0 -3.0 0.3 0.03 10
10.0 10.0 0.001
0.1
30 0.005 4 4 0.005 4
0 0 0
* parameter groups
all relative 0.01 0.0 switch 2.0 parabolic
* parameter data
a    none  relative 1.0 -10.0  10.0 all 1.0 0.0 1
b    log   factor   2.0   0.01 50.0 all 0.5 1.0 1
c    fixed factor   0.5   0.1   1.0 all 2.0 0.0 1
d    tied  factor   0.2   0.1   0.3 all 1.0 0.0 1
idle log   factor   3.0   0.1  99.0 all 1.0 0.0 1
d b
* observation groups
early
late
* observation data
y1  7.1 2.0 early
y2 13.9 1.0 early
y3 24.2 0.5 late
y4  0.0 0.0 late
* model command line
{COMMAND}
* model input/output
model.tpl model.in
model.ins model.out
"""
MEASURED = (7.1, 13.9, 24.2)
WEIGHTS = (2.0, 1.0, 0.5)


def simulated(a, b):
    """The model's outputs, with the scales, the offset and the tie worked in."""
    return [a + (0.5 * b + 1) * t + (2 * 0.5 + 0.1 * b) * t * t for t in (1, 2, 3, 4)]


def residuals(a, b):
    return [weight * (y - measured) for y, measured, weight in zip(simulated(a, b), MEASURED, WEIGHTS)]


def phi(a, b):
    return sum(each**2 for each in residuals(a, b))


def changed(text, *replacements):
    """The text with each (old, new) pair applied. Each old text must be there."""
    for old, new in replacements:
        assert old in text, old
        text = text.replace(old, new, 1)
    return text


def write_setup(*replacements, more="", template=TEMPLATE, instructions=INSTRUCTIONS, model=MODEL):
    """Write the set-up here, with changes to its control file, and return that file's name."""
    Path("case.pst").write_text(changed(CONTROL, *replacements) + more)
    Path("model.tpl").write_text(template)
    Path("model.ins").write_text(instructions)
    Path("model.py").write_text(model)
    return "case.pst"


def regularised(target):
    """The set-up in regularisation mode, preferring a = 0 and b = 1."""
    more = f"""\
* prior information
pa 1.0 * a = 0.0 1.0 regul_a
pb 1.0 * log(b) = 0.0 3.0 regul_b
* regularisation
{target} {1.05 * target}
"""
    return write_setup(("estimation", "regularisation"), ("5 4 1 0 2", "5 4 1 2 4"), more=more)


_DEBRIS = (
    *(
        "",
        " ",
        "\t",
        "\n",
        "\0",
        "&",
        "*",
        "#",
        "++",
        "=",
        ",",
        '"',
        "'",
        "~",
        "@",
        "!",
        "(",
        ")",
        "[",
        "]",
        ":",
    ),
    *("0", "-1", "1e999", "nan", "1,5", "9" * 30, "l0", "t0", "log(", "tied", "external", "é", "\udce9", "²"),
)


def damaged(text, count):
    """Copies of a text with one or two slips each: a line, a word or a letter lost, doubled or changed."""
    chance = random.Random(1)
    for _ in range(count):
        copy = text
        for _ in range(chance.choice((1, 1, 2))):
            separator = chance.choice(("\n", " ", ""))
            parts = copy.split(separator) if separator else list(copy or " ")
            place = chance.randrange(len(parts))
            debris = chance.choice(_DEBRIS)
            options = ([], [parts[place]] * 2, [debris], [parts[place], debris])
            end = len(parts) if chance.random() < 0.05 else place + 1
            parts[place:end] = chance.choice(options)
            copy = separator.join(parts)
        yield copy
