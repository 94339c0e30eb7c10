"""What the engineer states: parameters, KPCs, costs and the goal."""
