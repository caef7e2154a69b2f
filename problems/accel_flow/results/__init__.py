"""What a solved flow reports, and the files that it writes."""
