"""The report: one HTML page, with its figures, style and script inside it."""

import io
import re
import time
import warnings
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from ppso_mpi.engine.progress import clock
from ppso_mpi.errors import import_extra
from ppso_mpi.messages import short
from ppso_mpi.problem.variables import Choice
from ppso_mpi.report import verdict
from ppso_mpi.report.figures import KINDS
from ppso_mpi.report.front_plots import hover_points
from ppso_mpi.report.run_data import Run
from ppso_mpi.results import summaries as answer_tables
from ppso_mpi.results.summaries import Table, by_name
from ppso_mpi.version import __version__

_MOST_ROWS = 200


def page(run: Run) -> str:
    jinja2 = import_extra("jinja2", "plot")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    sections = []
    for name, kind in KINDS.items():
        if kind.applies(run):
            picture = _svg(figure := kind.draw(run), name)
            hover = hover_points(run, figure) if name == "front" else None
            sections.append(
                {
                    "name": name,
                    "title": kind.title,
                    "svg": picture,
                    "caption": kind.caption(run),
                    "hover": hover,
                }
            )
    return template.render(
        name=run.path.name,
        purpose=answer_tables.purpose(run.settings, len(run.space)),
        headline=_headline(run),
        tables=_answer(run),
        findings=verdict.findings(run),
        causes=verdict.causes(run),
        sections=sections,
        facts=_facts(run),
    )


def _svg(figure: Figure, name: str) -> str:
    """Its text stays text, so the browser finds a font for any name. matplotlib escapes it."""
    text, unsigned = io.StringIO(), dict.fromkeys(("Creator", "Date", "Format", "Type"))
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": name}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(text, format="svg", dpi=130, metadata=unsigned)
    # Every figure numbers its groups alike, and an id may stand only once in a page.
    return re.sub(r'<g id="[^"]*"', "<g", text.getvalue()[text.getvalue().index("<svg") :])


def _headline(run: Run) -> str:
    result = run.result
    if result.violation == np.inf:
        return "No answer yet" if result.stop_reason == "running" else "No answer"
    if result.violation > 0:
        return "No feasible point"
    if run.front:
        return f"A front of {len(result.x):,} point{'s' * (len(result.x) > 1)}"
    return f"Best {run.objectives[0].replace('objective', 'value')}: {result.fun:.8g}"


def _answer(run: Run) -> list[Table]:
    result = run.result
    if run.front:
        return [answer_tables.chosen_points(run.front)] if len(result.x) else []
    if result.violation == np.inf:
        return []
    tables = [_variables(run)]
    if result.outputs:
        tables.append(
            Table(["output", "value"], [[name, short(each)] for name, each in result.outputs.items()])
        )
    if result.groups:
        tables.append(answer_tables.observations(result))
    if result.stderr is not None and (pairs := answer_tables.strong_correlations(result)):
        tables.append(
            Table(
                ["parameters that can stand in for each other", "correlation"],
                [each.rsplit(": ", 1) for each in pairs],
            )
        )
    return tables


def _variables(run: Run) -> Table:
    result, rows = run.result, []
    fitted = answer_tables.parameters(result) if result.stderr is not None else Table([], [])
    errors = {name: rest for name, _, *rest in fitted.rows}
    for (name, value), variable in list(zip(by_name(result.x).items(), run.space.variables))[:_MOST_ROWS]:
        if isinstance(variable, Choice):
            allowed = short(list(variable.choices)) if len(variable.choices) > 1 else "fixed"
        else:
            allowed = f"{short(variable.low)} to {short(variable.high)}"
        side = f", at the {result.on_bound[name]} bound" if name in result.on_bound else ""
        rows.append([name, short(value), *errors.get(name, [""] * len(fitted.headers[2:])), allowed + side])
    if len(run.space) > _MOST_ROWS:
        rows.append([f"and {len(run.space) - _MOST_ROWS:,} more"])
    return Table(["variable", "value", *fitted.headers[2:], "allowed"], rows)


def _facts(run: Run) -> dict[str, Any]:
    result = run.result
    facts = {
        "Evaluations": f"{result.nfev:,} in {result.nit:,} steps",
        "Algorithm": answer_tables.method(run.settings, result.asynchronous),
        "Seed": result.seed,
    }
    if run.is_logged:
        facts["Run time"] = (
            f"{clock(run.clock[-1])}, with {np.median(run.log.seconds):.3g} s for a usual evaluation"
        )
    if result.busy:
        facts["Ranks busy"] = f"{result.busy:.0%} of the time, in the last job"
    return facts | {"This page": f"written {time.strftime('%Y-%m-%d %H:%M %Z')} by ppso-mpi {__version__}"}
