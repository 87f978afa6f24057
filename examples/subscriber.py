"""Print each track. First start: doatrack run SOURCE --array ARRAY --out tcp://127.0.0.1:5555"""

import sys

import zmq

socket = zmq.Context().socket(zmq.SUB)
socket.connect(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5555")
socket.subscribe("")
while True:
    frame = socket.recv_json()
    for track in frame["tracks"]:
        print(f"{frame['t']:.2f} s: track {track['id']} at {track['azimuth_deg']:.0f}°", flush=True)
