// The kernel's announcements of devices that come and go. Waiting for them costs nothing.
import { closeSync } from 'node:fs';
import { Socket } from 'node:net';
import { openSocketPair, syscall } from './syscall.ts';

const AF_NETLINK = 16;
const SOCK_DGRAM = 2;
const NONBLOCK = 0o4000;
const CLOEXEC = 0o2000000;
const NETLINK_KOBJECT_UEVENT = 15;
const KERNEL_GROUP = 1;

const RELEVANT = /^\w+@\/(devices\/system\/cpu\/cpu\d+|module\/\w+)\0|\0SUBSYSTEM=pci\0/;

function openUevents(): Socket {
  const netlink = syscall('socket', AF_NETLINK, SOCK_DGRAM | NONBLOCK | CLOEXEC, NETLINK_KOBJECT_UEVENT);
  try {
    const address = Buffer.alloc(12);
    address.writeUInt16LE(AF_NETLINK, 0);
    address.writeUInt32LE(KERNEL_GROUP, 8);
    syscall('bind', netlink, address, address.length);
    // Node refuses a netlink descriptor. So Node gets a Unix socket, and dup3 then puts the netlink socket
    // under that descriptor's number. The event loop can wait on it, with no thread blocked.
    const [adopted, spare] = openSocketPair();
    closeSync(spare);
    const socket = new Socket({ fd: adopted, readable: true, writable: false });
    syscall('dup3', netlink, adopted, CLOEXEC);
    return socket;
  } finally {
    closeSync(netlink);
  }
}

/** Calls back for each event about a CPU, a PCI device or a module. `onLost` is called if there will be no more. */
export function watchUevents(signal: AbortSignal, onEvent: () => void, onLost: () => void): void {
  if (signal.aborted) return;
  let socket: Socket;
  try {
    socket = openUevents();
  } catch {
    onLost();
    return;
  }
  const stop = (): void => void socket.destroy();
  signal.addEventListener('abort', stop, { once: true });
  socket.on('data', (event) => {
    if (RELEVANT.test(event.toString('latin1'))) onEvent();
  });
  // A burst overflowed the socket's buffer, so any event may have been missed.
  socket.on('error', () => {
    signal.removeEventListener('abort', stop);
    watchUevents(signal, onEvent, onLost);
    onEvent();
  });
}
