"""Tables of data from CSV files, workbooks and data frames, and the numbers and dates in their cells."""
