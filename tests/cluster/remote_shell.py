"""What MPICH's mpiexec calls in place of rsh, as a script, and the server that answers it.

    python remote_shell.py SOCKET HOST COMMAND ...

Only the head node can enter every host, so it starts the command, with the caller's standard streams.
"""

import json
import socket
import socketserver
import subprocess
import sys
import threading

_STANDARD_STREAMS = [0, 1, 2]
_LONGEST_REQUEST = 65536


def serve(path, words_on):
    """Answer calls from now on. `words_on` gives the words that run a command on a host."""

    class Call(socketserver.BaseRequestHandler):
        def handle(self):
            request, streams, _, _ = socket.recv_fds(self.request, _LONGEST_REQUEST, len(_STANDARD_STREAMS))
            host, *words = json.loads(request)
            with open(streams[0]) as stdin, open(streams[1], "w") as stdout, open(streams[2], "w") as stderr:  # noqa: PTH123
                status = subprocess.call(
                    words_on(host, " ".join(words)), stdin=stdin, stdout=stdout, stderr=stderr
                )
            self.request.sendall(str(status).encode())

    server = socketserver.ThreadingUnixStreamServer(str(path), Call)
    server.daemon_threads = True
    threading.Thread(target=server.serve_forever, daemon=True).start()


if __name__ == "__main__":
    with socket.socket(socket.AF_UNIX) as line:
        line.connect(sys.argv[1])
        socket.send_fds(line, [json.dumps(sys.argv[2:]).encode()], _STANDARD_STREAMS)
        sys.exit(int(line.recv(_LONGEST_REQUEST)))
