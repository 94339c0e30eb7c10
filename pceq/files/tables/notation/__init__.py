"""What the text of a cell means: a number, a size with its tolerance, a label or a column's role."""
