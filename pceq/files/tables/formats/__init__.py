"""Opens a file of any format as rows of text."""
