"""An echo server on Python's `websockets`, with a few commands. Prints its port."""
import asyncio
import json

import websockets


async def serve(socket, _path=None):
    request = getattr(socket, "request", None)
    headers = request.headers if request else socket.request_headers
    async for message in socket:
        if message == "who":
            await socket.send(json.dumps({"token": headers.get("X-Token"), "protocol": socket.subprotocol}))
        elif message == "fragments":
            await socket.send(["é", "", "🙂"])
            await socket.send([b"\x01", b"\x02\x03"])
        elif isinstance(message, str) and message.startswith("close "):
            await socket.close(int(message[6:]), "as asked")
        else:
            await socket.send(message)


async def main():
    async with websockets.serve(serve, "127.0.0.1", 0, subprotocols=["chat.v2"], max_size=None) as server:
        print(next(iter(server.sockets)).getsockname()[1], flush=True)
        await asyncio.Future()


asyncio.run(main())
