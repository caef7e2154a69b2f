"""What a run says to people: its content, its rounded numbers, and the page that holds them."""
