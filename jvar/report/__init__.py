"""The report on a fit: one self-contained HTML page, and a workbook of its tables."""
