from tests.support.namespaces import make_lan

__all__ = ["make_lan"]
