"""One module for each sender's layout."""
