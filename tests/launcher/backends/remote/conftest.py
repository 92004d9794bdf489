from tests.support.namespaces import make_lan
from tests.support.remote import baumann, make_testbed

__all__ = ["baumann", "make_lan", "make_testbed"]
