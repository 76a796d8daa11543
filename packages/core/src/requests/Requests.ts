import { SocketObserver, type SocketObserverHandler } from '../channel/index.js';
import { type Link, type LinkState, offlineError, SendHandle, type Socket } from '../connector/index.js';
import { check, checkNumber, checkSignal } from '../support/checks.js';
import { LinkedList, type ListNode } from '../support/LinkedList.js';
import type { Deferred } from '../support/promises.js';
import { checkId, type RequestId, uniqueId } from './ids.js';
import { type PendingRequest, PendingRequests } from './PendingRequests.js';
import { toReplyError } from './ReplyError.js';
import { ReplyOrder, type ReplySlot } from './ReplyOrder.js';
import type { RequesterOptions, RequestOptions } from './types.js';

export type BuildRequest<Out> = (id: RequestId) => Out;

type Options<In> = RequesterOptions<In, RequestId> & { readonly timeoutMs: number };

interface CustomRequest<Out, In> extends PendingRequest<In> {
  readonly build: BuildRequest<Out>;
  /** The id in the message, once it is known. Two requests may have the same one, so the table's `id` is a counter. */
  wireId: RequestId | undefined;
  /** Its node in the list of unsent requests. */
  unsentNode?: ListNode<CustomRequest<Out, In>>;
  replySlot?: ReplySlot<CustomRequest<Out, In>>;
}

/**
 * Implements `createRequester`. Requests wait for a socket, are built and sent in order, and are matched with replies.
 */
export class Requests<Out, In> extends PendingRequests<CustomRequest<Out, In>> implements SocketObserverHandler<In> {
  protected readonly observer: SocketObserver<Out, In>;
  readonly #options: Options<In>;
  readonly #unsent = new LinkedList<CustomRequest<Out, In>>();
  /** Exists while a socket is open. */
  #replyOrder: ReplyOrder<CustomRequest<Out, In>> | undefined;
  #isSending = false;
  #requestCount = 0;

  constructor(link: Link<Out, In>, options: Options<In>) {
    super();
    this.#options = options;
    this.observer = new SocketObserver(link, this);
  }

  request(build: BuildRequest<Out>, options: RequestOptions, receiver: Deferred<In>): void {
    const { id: wireId, signal } = options;
    const timeoutMs = checkNumber('timeoutMs', options.timeoutMs ?? this.#options.timeoutMs, 1);
    check(typeof build === 'function', 'The request', 'a function that builds the message from its id');
    if (wireId !== undefined) checkId('id', wireId);
    checkSignal(signal);
    const request: CustomRequest<Out, In> = {
      id: ++this.#requestCount,
      wireId,
      build,
      receiver,
      handle: new SendHandle(),
      timeoutMs,
      signal,
    };
    this.add(request);
    request.unsentNode = this.#unsent.add(request);
    this.observer.connectIfNeeded();
    const error = offlineError(this.observer.link.linkState, 'send');
    if (error) this.fail(request, error);
    else this.#sendAll();
  }

  onOpen(socket: Socket): void {
    this.#replyOrder = new ReplyOrder(socket);
    this.#sendAll();
  }

  onClose(socket: Socket, cause: Error): void {
    this.#replyOrder = undefined;
    this.failAllOn(socket, cause);
    this.#stopListeningIfDone();
  }

  onStateChange(state: LinkState): void {
    const error = state.cause ?? offlineError(state, 'send');
    if (error) this.failOlderThan(state.version, error);
  }

  onMessage(message: In): void {
    const { replyTo, error } = this.#options;
    let id;
    try {
      id = replyTo(message);
    } catch {
      // Other messages on the socket may not have the shape that `replyTo` expects.
      return;
    }
    const request = this.#replyOrder?.take(id);
    if (request && this.remove(request)) {
      try {
        const serverError = error?.(message);
        if (serverError) throw toReplyError(serverError);
        request.receiver.resolve(message);
      } catch (thrown) {
        request.receiver.reject(thrown);
      }
    }
    this.#stopListeningIfDone();
  }

  protected describe({ wireId }: CustomRequest<Out, In>): string {
    return wireId === undefined ? 'A request' : `Request ${JSON.stringify(wireId)}`;
  }

  protected onRemoved({ unsentNode, replySlot, handle }: CustomRequest<Out, In>): void {
    if (unsentNode) this.#unsent.remove(unsentNode);
    if (replySlot && handle.socket === this.#replyOrder?.socket) this.#replyOrder?.abandon(replySlot);
  }

  protected cancelAtServer(): void {
    // We do not know how the user's protocol cancels a request.
  }

  #sendAll(): void {
    // A `build` function may make another request. That one must wait its turn, so that ids go out in rising order.
    if (this.#isSending) return;
    this.#isSending = true;
    while (this.#unsent.first && this.#replyOrder?.socket.open) {
      const request = this.#unsent.first.value;
      this.#unsent.remove(this.#unsent.first);
      try {
        this.#send(request, this.#replyOrder);
      } catch (error) {
        this.fail(request, error);
      }
    }
    this.#isSending = false;
  }

  #send(request: CustomRequest<Out, In>, replyOrder: ReplyOrder<CustomRequest<Out, In>>): void {
    const { handle } = request;
    // Requests that share a signal are aborted one by one, so this one may not have been removed yet.
    checkSignal(request.signal);
    const id = (request.wireId ??= checkId("nextId's result", (this.#options.nextId ?? uniqueId)()));
    const message = request.build(id);
    handle.socket = replyOrder.socket;
    handle.onSending = (): void => {
      if (replyOrder !== this.#replyOrder) return;
      request.replySlot = replyOrder.add(id, request);
      // Keep listening until the reply comes, even if the request is abandoned. That does not keep the socket open.
      this.observer.setIdleMode('messages');
      if (!this.get(request.id)) replyOrder.abandon(request.replySlot);
    };
    const pending = this.observer.link.write(message, handle);
    pending?.catch(() => {
      if (request.replySlot) replyOrder.remove(request.replySlot);
      this.#stopListeningIfDone();
    });
    this.trackSend(request, pending);
  }

  /**
   * This happens without delay so that, in a handshake, the frames after the last reply are left for the application.
   */
  #stopListeningIfDone(): void {
    if (this.#replyOrder?.size) return;
    this.observer.setIdleMode('off');
    this.releaseIfIdle();
  }
}
