"""Wild values and breaks: in the training rows, and as the filter meets them."""
