"""Several indicators on the same areas, published together: one table, profiles, a workbook and the atlas."""

from surveillance.publish.project.chapter import Chapter
from surveillance.publish.project.files import ProjectFiles, project_files
from surveillance.publish.project.profiles import profile_page, spine_style, spine_table
from surveillance.publish.project.spine import SpineRow, profile

__all__ = [
    "Chapter",
    "ProjectFiles",
    "SpineRow",
    "profile",
    "profile_page",
    "project_files",
    "spine_style",
    "spine_table",
]
