"""Tables in text files and workbooks: rows, then the header, the body, and the cells.

These read like a clean file:

- A byte-order mark, UTF-16, UTF-32 or Windows-1252, and any line ends.
- Commas, semicolons, tabs, bars or spaces between cells, decimal commas, and `1.0D-03`.
- Names in quotes, in other letter case, or with commas. A unit in brackets need not be typed.
- Blank rows, an empty last column, and a column given twice with equal values.
- LTspice's steps, in which `1K` is 1000, `1m` is 0.001, and `1M` or `1Meg` is a million.

A second table under its own header is skipped, or refused if it may hold more readings. A row whose
label starts with `#` is data.
"""
