import { check, isRecord } from '../support/checks.js';
import { toParser, type Validator } from './validation.js';

/**
 * A message with an event's name and payload, under the factory's two keys. Without a payload, that key is left out.
 */
export type Envelope<T, EventKey extends string = 'event', PayloadKey extends string = 'payload'> = Record<
  EventKey,
  string
> &
  ([T] extends [void] ? unknown : Record<PayloadKey, T>);

/** One kind of event: its name, and the type of its payload. */
export interface PayloadTypeDef<T, EventKey extends string = 'event', PayloadKey extends string = 'payload'> {
  /** The event's name. */
  readonly event: string;
  /** Wraps a payload for sending. */
  readonly create: (payload: T) => Envelope<T, EventKey, PayloadKey>;
  /** Returns whether a value is this event with a valid payload. It never throws. */
  readonly check: (value: unknown) => value is Envelope<T, EventKey, PayloadKey>;
  /** Returns this event's payload, or `undefined` for any other value. Throws if the payload is invalid. */
  readonly open: (value: unknown) => { readonly payload: T } | undefined;
}

/**
 * Defines typed events. The static methods use the envelope `{ event, payload }`. Create an instance to use other keys.
 *
 * @example
 * ```ts
 * import { TypedPayloadFactory } from 'rx-socket-connector';
 *
 * const events = new TypedPayloadFactory({ eventKey: 'type', payloadKey: 'data' });
 * const chat = events.define<{ text: string }>('chat');
 * chat.create({ text: 'hello' }); // { type: 'chat', data: { text: 'hello' } }
 * ```
 */
export class TypedPayloadFactory<EventKey extends string = 'event', PayloadKey extends string = 'payload'> {
  readonly #eventKey: string;
  readonly #payloadKey: string;

  /** Takes the names of the envelope's two keys, such as `type` and `data`. */
  constructor(keys: { eventKey?: EventKey; payloadKey?: PayloadKey } = {}) {
    this.#eventKey = keys.eventKey ?? 'event';
    this.#payloadKey = keys.payloadKey ?? 'payload';
    check(typeof this.#eventKey === 'string', 'eventKey', 'a string');
    check(
      typeof this.#payloadKey === 'string' && this.#payloadKey !== this.#eventKey,
      'payloadKey',
      'a string that differs from eventKey',
    );
  }

  /** Stops Vue from wrapping this object in a proxy, which would break its private fields. */
  get [Symbol.toStringTag](): string {
    return 'TypedPayloadFactory';
  }

  /** Defines an event. An optional type guard or Standard Schema validates incoming payloads, and sets their type. */
  static define<T = unknown>(event: string, validator?: Validator<T>): PayloadTypeDef<T> {
    return new TypedPayloadFactory().define(event, validator);
  }

  /** Defines an event that has no payload. */
  static defineNoPayload(event: string): PayloadTypeDef<void> {
    return new TypedPayloadFactory().defineNoPayload(event);
  }

  /** Defines an event. An optional type guard or Standard Schema validates incoming payloads, and sets their type. */
  define<T = unknown>(event: string, validator?: Validator<T>): PayloadTypeDef<T, EventKey, PayloadKey> {
    return this.#define(event, toParser(validator));
  }

  /** Defines an event that has no payload. */
  defineNoPayload(event: string): PayloadTypeDef<void, EventKey, PayloadKey> {
    return this.#define<void>(event, () => undefined);
  }

  #define<T>(event: string, parse: (payload: unknown) => T): PayloadTypeDef<T, EventKey, PayloadKey> {
    type Wrapped = Envelope<T, EventKey, PayloadKey>;
    check(typeof event === 'string', 'The event name', 'a string');
    const [eventKey, payloadKey] = [this.#eventKey, this.#payloadKey];
    const open = (value: unknown): { payload: T } | undefined =>
      isRecord(value) && value[eventKey] === event
        ? { payload: parse(Object.hasOwn(value, payloadKey) ? value[payloadKey] : undefined) }
        : undefined;
    return {
      event,
      open,
      // TypeScript widens a computed key to `string`, so it cannot see that these are the two keys.
      create: (payload) => ({ [eventKey]: event, ...(payload !== undefined && { [payloadKey]: payload }) }) as Wrapped,
      check: (value): value is Wrapped => {
        try {
          return !!open(value);
        } catch {
          return false;
        }
      },
    };
  }
}
