"""Tables in text files and workbooks: rows, then the header, the body, and the cells."""
