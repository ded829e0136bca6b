"""What to tell a user about a weak claim. It explains a verdict and is no part of its proof."""
