"""From a study and a method to the statistics of its KPCs."""
