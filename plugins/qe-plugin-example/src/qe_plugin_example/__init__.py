"""A constraint type and an external potential, for plugins of your own to start from."""

__all__: list[str] = []
