"""Rows -> cells: filters, totals, patients, BMI and gaps."""
