"""A Release -> CSV files, the workbook, GIS layers and summary.json."""
