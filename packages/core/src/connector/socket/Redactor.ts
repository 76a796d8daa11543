import { isRecord, messageOf } from '../../support/checks.js';
import { isSocketError } from '../definitions/errors.js';
import { SocketError } from '../definitions/SocketError.js';
import type { SocketTarget } from '../definitions/transport.js';

/** Shorter values would match parts of ordinary words and addresses. */
const SHORTEST_SECRET = 6;
const DEEPEST_CAUSE = 4;
/** A query string, or the credentials before a host. */
const URL_SECRETS = /\?[^\s'"]+|\/\/[^\s/]+@/g;

/** Keeps query strings and header values out of errors: `ws` and browsers both put the URL in theirs. */
export class Redactor {
  #secrets: string[] = [];

  learn({ url, headers }: SocketTarget): void {
    const values = [...Object.values(headers), ...new URL(url).searchParams.values()];
    this.#secrets = values.filter((value) => value.length >= SHORTEST_SECRET);
  }

  text(text: string): string {
    return this.#secrets.reduce((rest, secret) => rest.replaceAll(secret, '…'), text.replace(URL_SECRETS, '…'));
  }

  /** The same object if it is clean, or else a bare copy that is. */
  error<T>(error: T): T | Error {
    if (!this.#leaks(error, DEEPEST_CAUSE)) return error;
    if (isSocketError(error)) return new SocketError(error.code, this.text(error.message));
    const { name = 'Error', code }: Record<string, unknown> = isRecord(error) ? error : {};
    return Object.assign(new Error(this.text(messageOf(error))), { name, code });
  }

  #leaks(value: unknown, depth: number): boolean {
    if (typeof value === 'string') return this.text(value) !== value;
    if (!isRecord(value) || !depth || ArrayBuffer.isView(value)) return false;
    const parts = [value.message, value.cause, value.errors, value.href, ...Object.values(value)];
    return parts.some((part) => this.#leaks(part, depth - 1));
  }
}
