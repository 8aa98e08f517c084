"""One module for each sender's layout, found through `table`."""
