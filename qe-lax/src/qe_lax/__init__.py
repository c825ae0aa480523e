"""Block eigensolvers and fixed-point acceleration. No plane waves live here."""

__all__: list[str] = []
