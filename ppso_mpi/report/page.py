"""The report: one HTML page, with its figures, style and script inside it. page.html is its template."""

import io
import re
import time
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from ppso_mpi.errors import import_extra
from ppso_mpi.messages import clock, plural, short
from ppso_mpi.problem.search_space.variables import Choice, Variable
from ppso_mpi.report import verdict
from ppso_mpi.report.canvas import ignoring_missing_glyphs
from ppso_mpi.report.figures import KINDS
from ppso_mpi.report.front_plots import hover_points
from ppso_mpi.report.run_data import Run
from ppso_mpi.results import posterior_summaries, summaries, surveys
from ppso_mpi.results.posterior import Posterior
from ppso_mpi.results.result import Result
from ppso_mpi.results.summaries import Table, by_name
from ppso_mpi.version import __version__

_MOST_VARIABLES = 200  # rows of the answer's table
_DPI = 130  # of those parts of a figure that are drawn as pixels


class _Section(NamedTuple):
    """One figure as the template takes it."""

    name: str
    title: str
    svg: str
    caption: str
    hover: dict[str, Any] | None  # only a front has any


def render_page(run: Run) -> str:
    """Return the run's report as HTML."""
    jinja2 = import_extra("jinja2", "plot")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    findings = verdict.findings(run)
    return template.render(
        name=run.path.name,
        purpose=summaries.purpose(run.settings, len(run.space)),
        headline=_headline(run),
        alarm=_alarm(run),
        tables=_answer_tables(run),
        findings=findings,
        is_sound=not run.result.warnings and not any(finding.is_worrying for finding in findings),
        causes=verdict.causes(run),
        sections=_sections(run),
        facts=_facts(run),
    )


def _sections(run: Run) -> list[_Section]:
    """Draw every figure that applies to the run."""
    sections = []
    for name, kind in KINDS.items():
        if not kind.applies(run):
            continue
        figure = kind.draw(run)
        svg = _svg(figure, name)
        hover = hover_points(run, figure) if name == "front" else None
        sections.append(_Section(name, kind.title, svg, kind.caption(run), hover))
    return sections


def _svg(figure: Figure, name: str) -> str:
    """Return the figure as an <svg> element, whose ids are made unique in the page by `name`.

    Its text stays text, so the browser finds a font for any name. matplotlib escapes it.
    """
    file = io.StringIO()
    no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": name}), ignoring_missing_glyphs():
        figure.savefig(file, format="svg", dpi=_DPI, metadata=no_metadata)
    document = file.getvalue()
    element = document[document.index("<svg") :]
    # Every figure numbers its groups alike, and an id may stand only once in a page.
    return re.sub(r'<g id="[^"]*"', "<g", element)


def _headline(run: Run) -> str:
    result = run.result
    if result.effects is not None:
        return f"Could be fixed: {surveys.fixable(result)}"
    if result.evaluations:
        return f"{plural(len(result.evaluations), 'point')} evaluated"
    if run.posterior and run.has_draws:
        verdict_word = "Converged" if run.posterior.converged else "Not converged"
        return f"{verdict_word}: {posterior_summaries.origin(run.posterior)}"
    if run.posterior:
        return "No draws yet" if result.stop_reason == "running" else "No draws"
    if result.violation == np.inf:
        return "No answer yet" if result.stop_reason == "running" else "No answer"
    if result.violation > 0:
        return "No feasible point"
    if run.front:
        return f"A front of {plural(len(result.x), 'point')}"
    quantity = run.objectives[0].replace("objective", "value")
    return f"Best {quantity}: {result.fun:.8g}"


def _alarm(run: Run) -> str:
    """Return what must be read before the answer, if anything."""
    if run.posterior and not run.posterior.converged:
        return f"Have the draws converged? {posterior_summaries.convergence(run.posterior)}"
    return ""


def _answer_tables(run: Run) -> list[Table]:
    """Return the tables at the top of the page, which give the answer if there is one."""
    result = run.result
    if result.effects is not None:
        return [surveys.effects(result)]
    if result.evaluations:
        of_groups = [summaries.observations(result)] if result.groups and len(result.evaluations) == 1 else []
        return [*_quantile_tables(result), surveys.points(result, _MOST_VARIABLES), *of_groups]
    if run.front:
        return [summaries.chosen_points(run.front)] if len(result.x) else []
    if result.violation == np.inf:
        return []
    if run.posterior and run.has_draws:
        return _posterior_tables(run, run.posterior)
    tables = [_variables_table(run)]
    if result.outputs:
        rows = [[name, short(value)] for name, value in result.outputs.items()]
        tables.append(Table(["output", "value"], rows))
    if result.groups:
        tables.append(summaries.observations(result))
    if result.stderr is not None:
        correlations = summaries.correlations(result)
        if correlations.rows:
            tables.append(correlations)
    return tables


def _quantile_tables(result: Result) -> list[Table]:
    """Return the table of quantiles over a long list of points, headed by how many of them failed."""
    if not surveys.has_quantiles(result):
        return []
    (_, *headers), rows = surveys.quantile_table(result, _MOST_VARIABLES)
    return [Table([f"over {surveys.tally(result)}", *headers], rows)]


def _posterior_tables(run: Run, posterior: Posterior) -> list[Table]:
    """Return the tables of the draws, and last that of the best point."""
    tables = [
        posterior_summaries.variables(posterior),
        summaries.correlations(posterior),
        posterior_summaries.error_model(posterior),
        posterior_summaries.outputs(posterior),
        posterior_summaries.coverage(posterior),
        _variables_table(run),
    ]
    return [table for table in tables if table.rows]


def _variables_table(run: Run) -> Table:
    """Tabulate each variable's value, its uncertainty in a fit, and what it was allowed to be."""
    result = run.result
    uncertainty_headers, uncertainties = _uncertainty_columns(result)
    blanks = [""] * len(uncertainty_headers)
    shown = list(by_name(result.x).items())[:_MOST_VARIABLES]
    rows = []
    for (name, value), variable in zip(shown, run.space.variables):
        allowed = _allowed_values(variable)
        if name in result.on_bound:
            allowed += f", at the {result.on_bound[name]} bound"
        rows.append([name, short(value), *uncertainties.get(name, blanks), allowed])
    if len(run.space) > _MOST_VARIABLES:
        rows.append([f"and {len(run.space) - _MOST_VARIABLES:,} more"])
    value_header = "best point" if run.posterior else "value"
    return Table(["variable", value_header, *uncertainty_headers, "allowed"], rows)


def _uncertainty_columns(result: Result) -> tuple[list[str], dict[str, list[str]]]:
    """Return the headers of a fit's uncertainty, and the cells of each parameter that has one."""
    if result.stderr is None or isinstance(result, Posterior):  # whose draws have a table of their own
        return [], {}
    table = summaries.parameters(result)
    _name, _value, *headers = table.headers
    return headers, {name: cells for name, _, *cells in table.rows}


def _allowed_values(variable: Variable) -> str:
    if isinstance(variable, Choice):
        return short(list(variable.choices)) if len(variable.choices) > 1 else "fixed"
    return f"{short(variable.low)} to {short(variable.high)}"


def _facts(run: Run) -> dict[str, Any]:
    """Return the rows of the table that ends the page."""
    result = run.result
    facts: dict[str, Any] = {
        "Evaluations": f"{result.nfev:,} in {result.nit:,} steps",
        "Algorithm": summaries.method(run.settings, result.asynchronous),
        "Seed": result.seed,
    }
    if result.reused:
        facts["Evaluations"] += f", and {result.reused:,} reused"
    if result.stderr is not None and run.assumptions:
        facts["Assumed"] = run.assumptions
    if run.is_logged:
        usual_seconds = np.median(run.log.seconds)
        facts["Run time"] = f"{clock(run.end_times[-1])}, with {usual_seconds:.3g} s for a usual evaluation"
    if result.busy:
        facts["Ranks busy"] = f"{result.busy:.0%} of the time, in the last job"
    facts["This page"] = f"written {time.strftime('%Y-%m-%d %H:%M %Z')} by ppso-mpi {__version__}"
    return facts
