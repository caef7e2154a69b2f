"""Flow curves as instruments and spreadsheets save them, and the laws that fit them."""
