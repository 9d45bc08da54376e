"""As much of VXI-11 and HiSLIP as a client needs to open, write, read and clear."""

import socket
import struct
from functools import partial

from ringtrue.drivers.emulators.servers import TcpServer, is_reset

_CREATE_LINK, _WRITE, _READ, _CLEAR = 10, 11, 12, 15
_LAST_FRAGMENT = 1 << 31
_COUNT_REACHED, _END, _IO_TIMEOUT = 1, 4, 15
_LARGEST_BYTES = 1 << 20

_HISLIP_HEADER = struct.Struct("!2sBBIQ")
_INITIALIZE, _DATA, _DATA_END, _MAXIMUM_SIZE = 0, 6, 7, 15
_ACKNOWLEDGEMENTS = {_INITIALIZE: 1, 8: 9, _MAXIMUM_SIZE: 16, 17: 18, 19: 23}


def _receive(connection: socket.socket, count: int) -> bytes:
    data = connection.recv(count, socket.MSG_WAITALL) if count else b""
    if len(data) < count:
        raise EOFError
    return data


class Vxi11Server(TcpServer):
    """The core channel, on a port of its own, so that no portmapper is needed."""

    resource = "TCPIP::127.0.0.1,{port}::INSTR"

    def talk(self, connection: socket.socket) -> None:
        output = bytearray()
        while True:
            size = int.from_bytes(_receive(connection, 4)) & ~_LAST_FRAGMENT
            call = _receive(connection, size)
            # Ten words of RPC header, with no credentials, and then the arguments.
            procedure, first, second = (int.from_bytes(call[k : k + 4]) for k in (20, 44, 56))
            data, words = b"", [0]
            if self.faults.silent:
                continue
            if procedure == _CREATE_LINK:
                words += [1, 0, _LARGEST_BYTES]
            elif procedure == _WRITE:
                lines = call[60 : 60 + second].split(b"\n")
                if not self.answer(lines, output.extend, partial(is_reset, connection)):
                    return
                words += [second]
            elif procedure == _READ:
                data, output[:first] = bytes(output[:first]), b""
                words = [0 if data else _IO_TIMEOUT, _COUNT_REACHED if output else _END, len(data)]
            elif procedure == _CLEAR:
                output.clear()
            reply = call[:4] + struct.pack(f"!{5 + len(words)}I", 1, 0, 0, 0, 0, *words)
            reply += data + bytes(-len(data) % 4)
            connection.sendall((_LAST_FRAGMENT | len(reply)).to_bytes(4) + reply)


class HislipServer(TcpServer):
    """Both of a session's channels come to this port."""

    resource = "TCPIP::127.0.0.1::hislip0,{port}::INSTR"

    def talk(self, connection: socket.socket) -> None:
        def send(kind: int, parameter: int, payload: bytes) -> None:
            connection.sendall(
                _HISLIP_HEADER.pack(b"HS", kind, 0, parameter, len(payload)) + payload
            )

        request = b""
        while True:
            header = _receive(connection, _HISLIP_HEADER.size)
            _, kind, _, parameter, size = _HISLIP_HEADER.unpack(header)
            payload = _receive(connection, size)
            if kind in (_DATA, _DATA_END):
                request += payload
            elif not self.faults.silent:
                version_1_0 = 0x0100_0000 * (kind == _INITIALIZE)
                send(_ACKNOWLEDGEMENTS[kind], version_1_0, payload * (kind == _MAXIMUM_SIZE))
            if kind == _DATA_END:
                reply, lines, request = bytearray(), request.split(b"\n"), b""
                if not self.answer(lines, reply.extend, partial(is_reset, connection)):
                    return
                if reply:
                    send(_DATA_END, parameter, bytes(reply))
