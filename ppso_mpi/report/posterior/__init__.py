"""The pictures of a posterior."""
