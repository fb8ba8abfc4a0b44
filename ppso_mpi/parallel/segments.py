def remove_stale_segment() -> None:
    pass
