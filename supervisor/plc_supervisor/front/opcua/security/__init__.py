"""Who may reach the operators' OPC UA server, and as whom. docs/security.md has the rules."""

from plc_supervisor.front.opcua.security.roles import Caller, Role, caller
from plc_supervisor.front.opcua.security.server import make_server, on_write

__all__ = ["Caller", "Role", "caller", "make_server", "on_write"]
