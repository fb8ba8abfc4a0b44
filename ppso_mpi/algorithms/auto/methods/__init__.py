"""The searches that `auto` combines, and the surrogate model that guides one of them."""
