"""The model that users build, and its results."""
