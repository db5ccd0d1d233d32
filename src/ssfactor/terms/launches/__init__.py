"""Series that joined after the fit: their donors, their size, and the doubt about it."""
