"""Numbers and sentences as their readers meet them, shared by the screen and the exports."""

from surveillance.wording.clusters import ClusterFinding, cluster_findings
from surveillance.wording.findings import brief, headline, headline_parts
from surveillance.wording.fits import (
    method_note,
    method_title,
    reference_note,
    step_caption,
    warnings,
)
from surveillance.wording.numbers import PER, Unit, counted, listed, p_text
from surveillance.wording.paragraph import method_description
from surveillance.wording.priorities import priorities
from surveillance.wording.shown import Shown, mapped
from surveillance.wording.terms import STATUS_LABELS, Terms
from surveillance.wording.titles import default_title

__all__ = [
    "PER",
    "STATUS_LABELS",
    "ClusterFinding",
    "Shown",
    "Terms",
    "Unit",
    "brief",
    "cluster_findings",
    "counted",
    "default_title",
    "headline",
    "headline_parts",
    "listed",
    "mapped",
    "method_description",
    "method_note",
    "method_title",
    "p_text",
    "priorities",
    "reference_note",
    "step_caption",
    "warnings",
]
