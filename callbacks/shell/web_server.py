"""Waitress, set up so that idle connections cannot keep anyone out."""

import socket
import sys

from flask import Flask
from waitress.server import TcpWSGIServer

from surveillance.intake.limits import Limits

THREADS = 8
MOST_CONNECTIONS = 400  # Windows can watch 512 sockets
KEPT_FREE = 10


class WebServer(TcpWSGIServer):
    def __init__(self, app: Flask, bound: socket.socket) -> None:
        super().__init__(
            app,
            _sock=bound,
            bind_socket=False,
            sockinfo=(bound.family, bound.type, bound.proto, bound.getsockname()),
            threads=THREADS,
            connection_limit=_connection_limit(),
            asyncore_use_poll=True,  # select cannot watch a descriptor above 1,023
            max_request_body_size=Limits().upload_bytes + 1,
            clear_untrusted_proxy_headers=False,  # the guard decides which proxy to believe
            ident="Prevalens",
        )

    def readable(self) -> bool:
        """Near the limit, close the connections that have been silent longest. Browsers open them again."""
        if (excess := len(self.active_channels) + KEPT_FREE - self.adj.connection_limit) > 0:
            waiting = [channel for channel in self.active_channels.values() if not channel.requests]
            waiting.sort(key=lambda channel: (channel.total_outbufs_len > 0, channel.last_activity))
            for channel in waiting[:excess]:
                channel.will_close = True
        return super().readable()


def _connection_limit() -> int:
    """Half the open files that the system allows, since studies and uploads need theirs."""
    if sys.platform == "win32":
        return MOST_CONNECTIONS
    import resource

    files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return MOST_CONNECTIONS if files == resource.RLIM_INFINITY else min(MOST_CONNECTIONS, files // 2)
