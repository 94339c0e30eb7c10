"""Engineers' own spreadsheets: stack-ups, and tables of measured or listed numbers."""
