"""Numbers and sentences as their readers meet them, shared by the screen and the exports."""

from surveillance.wording.clusters import ClusterFinding, cluster_findings
from surveillance.wording.findings import brief, headline
from surveillance.wording.fits import method_note, method_title, reference_note, step_caption, warnings
from surveillance.wording.numbers import PER, Unit, counted, listed, p_text
from surveillance.wording.older import summarise, summary
from surveillance.wording.shown import Shown, mapped
from surveillance.wording.terms import STATUS_LABELS, Terms, layer_title, unit_of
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
    "layer_title",
    "listed",
    "mapped",
    "method_note",
    "method_title",
    "p_text",
    "reference_note",
    "step_caption",
    "summarise",
    "summary",
    "unit_of",
    "warnings",
]
