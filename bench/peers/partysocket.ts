import { WebSocket as PartySocket } from 'partysocket';
import WebSocket from 'ws';
import type { OpenFrames } from '../libraries.js';

export const open: OpenFrames = async (url, onFrame) => {
  const socket = new PartySocket(url, [], { WebSocket });
  socket.addEventListener('message', ({ data }) => onFrame(data));
  await new Promise((ready) => socket.addEventListener('open', ready));
  return { send: (frame) => socket.send(String(frame)) };
};
