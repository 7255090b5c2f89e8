"""Result -> disclosure control -> maps, tables and the report."""

from surveillance.publish.bundle import read_bundle
from surveillance.publish.options import ExportOptions
from surveillance.publish.outputs import check_export, export

__all__ = ["ExportOptions", "check_export", "export", "read_bundle"]
