"""Statistics for people: tables on a terminal and in files, and the HTML report."""
