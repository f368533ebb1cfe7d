"""Self-contained HTML reports: no script, no link, and every plot embedded."""

from typing import Any

import jinja2

from hxwatch import __version__
from hxwatch.analysis.compare import CRITERIA, LABELS, Comparison
from hxwatch.analysis.findings import findings, point_columns
from hxwatch.analysis.report import plots
from hxwatch.analysis.run import Run
from hxwatch.core.quality import REASONS
from hxwatch.core.times import spoken, to_the_minute
from hxwatch.core.verdict import TITLES

MOST_POINTS = 300
_PAGES = jinja2.Environment(
    loader=jinja2.PackageLoader(__name__, "."), autoescape=True, undefined=jinja2.StrictUndefined
)
_PAGES.filters |= {"utc": to_the_minute, "spoken": spoken}


def _render(page: str, **values: Any) -> str:
    return _PAGES.get_template(page).render(version=__version__, **values)


def run_report(run: Run) -> str:
    found = findings(run)
    return _render(
        "run.html",
        run=run,
        rig=run.rig,
        findings=found,
        reasons=REASONS,
        titles=TITLES,
        columns=[run.rig.quantities[name] for name in point_columns(run)],
        points=run.points.take(slice(None, None, -(-len(run.points) // MOST_POINTS) or 1)).rows(),
        passages=getattr(run.rig.kind, "passages", {}),
        figures=plots.run_figures(run),
    )


def comparison_report(comparison: Comparison, base: Run, nano: Run) -> str:
    return _render(
        "comparison.html",
        comparison=comparison,
        runs={"Base fluid": base, "Nanofluid": nano},
        criteria=CRITERIA,
        labels=LABELS,
        figures=plots.comparison_figures(comparison, base, nano),
    )
