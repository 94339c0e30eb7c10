"""Tables of numbers: measured parts, existing runs, price quotes and sensitivity matrices."""
