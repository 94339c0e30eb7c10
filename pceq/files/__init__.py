"""Study files and tables in; JSON, CSV and XLSX out."""
