import json
import sys

import zmq

socket = zmq.Context().socket(zmq.SUB)
socket.connect(sys.argv[1])  # such as ipc:///run/ringtrue/publish
socket.subscribe("positions")
seen = None
while True:
    result = json.loads(socket.recv_multipart()[1])
    # The current result is repeated whenever anyone subscribes. Ids alone can come again.
    if seen != (seen := (result["id"], result["created"])):
        print(result["id"], len(result["positions_m"]), result["positions_m"][0], flush=True)
