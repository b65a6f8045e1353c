"""Files: output, checkpoints, and the pictures and descriptions made from them."""
