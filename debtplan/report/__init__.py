"""Results for people: terminal tables, figures, HTML pages and spreadsheets."""
