"""Engineers' own spreadsheets: stack-ups (`stack`) and columns of numbers (`numeric`)."""
