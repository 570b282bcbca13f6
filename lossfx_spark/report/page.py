"""Putting the sections together as one self-contained page."""

from __future__ import annotations

import re
from importlib import import_module, resources
from typing import Any

import jinja2
from markupsafe import Markup, escape
from plotly.offline import get_plotlyjs

from lossfx_spark import __version__
from lossfx_spark.report import destination, validation
from lossfx_spark.report.blocks import Finding, Question, Section
from lossfx_spark.report.figures import banks_in, describe
from lossfx_spark.warehouse.results import Results

QUESTIONS: dict[Question, str] = {
    "loss": "What will we lose?",
    "change": "What has changed?",
    "worse": "Which vintages and banks are worse than expected?",
    "trust": "How far can the models be trusted?",
}
_FINDINGS_SHOWN = 3
# The stages in the order in which each best answers the first screen's questions.
_PRECEDENCE = ("loss", "vintage", "apc", "rolling", "chargeoff", "rates", "recovery", "panel", "macro")


def write_report(results: Results, fingerprint: str) -> None:
    by_stage: dict[str, list[Section]] = {
        stage: import_module(f"lossfx_spark.report.sections.{stage}").build(results) for stage in results._stages
    }
    sections = [section for built in by_stage.values() for section in built]
    sections.append(validation.build(results, sections))
    leading = [section for stage in _PRECEDENCE for section in by_stage.get(stage, [])]
    answers = {question: _first_findings(leading, question) for question in QUESTIONS}
    answers["trust"] += [(finding, sections[-1]) for finding in sections[-1].findings]  # warnings are always shown
    html = render(results.config.title, validation.byline(results), sections, answers)
    summary = [found[0][0].sentence for found in answers.values() if found]
    destination.save(results.config.report_path, html, fingerprint, summary)


def render(
    title: str, byline: str, sections: list[Section], answers: dict[Question, list[tuple[Finding, Section]]]
) -> str:
    figures: list[dict[str, Any]] = []
    anchors = {id(section): f"section-{number}" for number, section in enumerate(sections, 1)}
    drawn = [(section, [describe(block, figures) for block in section.blocks]) for section in sections]
    assets = resources.files(__package__) / "assets"
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["prose"] = _prose
    template = environment.from_string((assets / "page.html").read_text("utf-8"))
    return template.render(
        title=title,
        byline=byline,
        version=__version__,
        answers=[(QUESTIONS[question], found) for question, found in answers.items() if found],
        anchor=lambda section: anchors[id(section)],
        sections=drawn,
        banks=banks_in(sections),
        figures=figures,
        style=Markup((assets / "page.css").read_text("utf-8")),
        scripts=[Markup(get_plotlyjs()), Markup((assets / "page.js").read_text("utf-8"))],
    )


def _prose(text: str) -> Markup:
    """Escaped, with names between backticks set as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _first_findings(sections: list[Section], question: Question) -> list[tuple[Finding, Section]]:
    """Every section's first answer comes before any section's second."""
    ranked = [
        (rank, finding, section)
        for section in sections
        for rank, finding in enumerate(f for f in section.findings if f.question == question)
    ]
    return [(finding, section) for _, finding, section in sorted(ranked, key=lambda r: r[0])[:_FINDINGS_SHOWN]]
