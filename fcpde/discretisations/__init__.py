"""One folder for each way to discretise a box. Only `choose` imports them."""
